-- A dating app's own tables, filled with 1,800 generated members in 12 cities and a month of their swipes.

CREATE TABLE members (
    member_id integer PRIMARY KEY,
    city text,
    latitude float8,
    longitude float8,
    gender text,
    seeking text[],
    born_on date,
    age_min integer,
    age_max integer,
    max_km integer,
    interest text,
    paused boolean
);
CREATE TABLE swipes (swiper_id integer, swiped_id integer, direction text, created_at timestamptz);
CREATE TABLE blocks (blocker_id integer, blocked_id integer, created_at timestamptz);
CREATE TABLE conversations (first_id integer, second_id integer, started_at timestamptz);

-- The rest only makes up the rows.

DO $$ BEGIN PERFORM setseed(0); END $$;

INSERT INTO members
SELECT id, 'city ' || id % 12, 44 + id % 12 + random() / 5, 4 + random() / 5, gender,
       CASE WHEN id % 7 = 0 THEN '{woman,man,nonbinary}'
            WHEN (gender = 'man') <> (id % 11 = 0) THEN '{woman}'
            ELSE '{man}' END::text[],
       current_date - 365 * age - 100, greatest(18, age - 8), age + 8, 30,
       ('{music,hiking,cooking,films}'::text[])[1 + floor(4 * random())], id % 97 = 0
FROM (SELECT id, (22 + 16 * random())::integer AS age,
             CASE WHEN id % 77 = 0 THEN 'nonbinary' WHEN random() < 0.5 THEN 'woman' ELSE 'man' END AS gender
      FROM generate_series(1, 1800) AS id) AS people;

-- A member is likelier to like someone charming, or with the same interest.
CREATE TEMPORARY TABLE chances AS
SELECT me.member_id AS swiper_id, other.member_id AS swiped_id,
       0.05 + other.member_id % 5 / 12.0 + 0.35 * (me.interest = other.interest)::integer AS chance
FROM members AS me JOIN members AS other USING (city)
WHERE me.member_id <> other.member_id AND other.gender = ANY (me.seeking) AND me.gender = ANY (other.seeking);

INSERT INTO swipes
SELECT swiper_id, swiped_id,
       CASE WHEN random() > chance THEN 'left' WHEN random() < 0.05 THEN 'up' ELSE 'right' END,
       now() - interval '30 days' * random()
FROM chances
WHERE random() < 0.15;

-- Most likes get an answer within two days.
INSERT INTO swipes
SELECT back.swiper_id, back.swiped_id, CASE WHEN random() < chance THEN 'right' ELSE 'left' END,
       liked.created_at + interval '2 days' * random()
FROM swipes AS liked
JOIN chances AS back ON (back.swiper_id, back.swiped_id) = (liked.swiped_id, liked.swiper_id)
LEFT JOIN swipes AS made ON (made.swiper_id, made.swiped_id) = (back.swiper_id, back.swiped_id)
WHERE liked.direction <> 'left' AND made.direction IS NULL AND random() < 0.7;
DELETE FROM swipes WHERE created_at > now();

INSERT INTO conversations
SELECT one.swiper_id, one.swiped_id, one.created_at + interval '1 minute'
FROM swipes AS one JOIN swipes AS two ON (one.swiper_id, one.swiped_id) = (two.swiped_id, two.swiper_id)
WHERE 'left' NOT IN (one.direction, two.direction) AND one.created_at > two.created_at AND random() < 0.4;

INSERT INTO blocks
SELECT swiper_id, swiped_id, created_at FROM swipes WHERE direction = 'left' AND random() < 0.005;
