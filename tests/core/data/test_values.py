import random

from requited.data.values import parse_number


def test_a_number_comes_back_however_its_digits_are_grouped():
    rng = random.Random(0)
    for _ in range(300):
        number = round(rng.uniform(-1, 1) * 10 ** rng.randrange(9), 2)
        group, point = rng.choice(
            [(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", "."), ("", ",")]
        )
        assert parse_number(f"{number:,.2f}".translate({ord(","): group, ord("."): point})) == number
    assert [parse_number(text) for text in ("1,200", "1,2,3", "inf", "1e999", "1_0", "")] == [None] * 6
