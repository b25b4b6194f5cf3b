-- A job board's own tables, filled with 1,500 generated candidates, 500 jobs and two months of their activity.

CREATE TABLE candidates (
    candidate_id integer PRIMARY KEY,
    skills text[],
    years integer,
    employers text[],
    lat float8,
    lng float8,
    max_miles integer
);
CREATE TABLE jobs (
    job_id integer PRIMARY KEY,
    company text,
    skills text[],
    min_years integer,
    lat float8,
    lng float8,
    remote boolean,
    openings integer,
    expires_on date
);
CREATE TABLE job_views (candidate_id integer, job_id integer, viewed_at timestamptz);
CREATE TABLE applications (
    candidate_id integer,
    job_id integer,
    applied_at timestamptz,
    decision text, -- 'interview', 'rejected' or null
    decided_at timestamptz,
    hired_at timestamptz
);

-- The rest only makes up the rows.

DO $$ BEGIN PERFORM setseed(0); END $$;

CREATE FUNCTION pg_temp.some_skills() RETURNS text[] LANGUAGE sql AS $$
    SELECT array_agg(skill) FROM (
        SELECT unnest('{sql,python,c++,sales,nursing,driving,welding,design,law,teaching}'::text[]) AS skill
        ORDER BY random() LIMIT 2) AS drawn
$$;

INSERT INTO candidates
SELECT id, pg_temp.some_skills(), 15 * random(), ARRAY['company ' || id % 60],
       39 + id % 3 + random() / 4, -84 + random() / 4, 40
FROM generate_series(1, 1500) AS id;

INSERT INTO jobs
SELECT id, 'company ' || floor(60 * random()), pg_temp.some_skills(), 5 * random(),
       39 + id % 3 + random() / 4, -84 + random() / 4, id % 10 = 0, 1 + id % 4,
       current_date + (100 * random())::integer - 10
FROM generate_series(1, 500) AS id;

-- Candidates look at jobs within reach, and far more often at those that want one of their skills.
CREATE TEMPORARY TABLE looks AS
SELECT candidate_id, job_id, candidates.skills && jobs.skills AS suits,
       now() - interval '60 days' * random() AS viewed_at
FROM candidates JOIN jobs ON remote OR candidate_id % 3 = job_id % 3
WHERE years >= min_years AND random() < CASE WHEN candidates.skills && jobs.skills THEN 0.2 ELSE 0.02 END;

INSERT INTO job_views SELECT candidate_id, job_id, viewed_at FROM looks;

INSERT INTO applications
SELECT candidate_id, job_id, viewed_at + interval '1 minute',
       CASE WHEN random() < CASE WHEN suits THEN 0.1 + candidate_id % 5 / 10.0 ELSE 0.05 END
            THEN 'interview' ELSE 'rejected' END,
       viewed_at + interval '1 hour' + interval '4 days' * random()
FROM looks
WHERE random() < 0.5;

UPDATE applications SET decision = NULL, decided_at = NULL WHERE decided_at > now() OR random() < 0.25;
UPDATE applications SET hired_at = decided_at + interval '3 days'
WHERE decision = 'interview' AND decided_at < now() - interval '3 days' AND random() < 0.1;
