import pytest

from requited.data.rules import Rule
from requited.errors import InputError

TYPES = {
    "age": "number",
    "age_min": "number",
    "city": "category",
    "tags": "set",
    "bio": "text",
    "born": "date",
}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("other.age >= my.age_min", ("age", ">=", "age_min", None)),
        (" My.Age_Min<=other.AGE ", ("age", ">=", "age_min", None)),
        ("other.city == 'New York'", ("city", "=", None, "New York")),
        ("other.born < 2008-01-01", ("born", "<", None, "2008-01-01")),
        ("other.origin in my.within", ("origin", "in", "within", None)),
        ("distance <= 12.5", (None, "<=", None, "12.5")),
        ("my.max_km >= distance", (None, "<=", "max_km", None)),
        ("other.firm NOT  in my.employers", ("firm", "not in", "employers", None)),
        ("other.age is Unknown", ("age", "is unknown", None, None)),
        ('other.plan = "now or never"', ("plan", "=", None, "now or never")),
        ("other.unit = distance_miles", ("unit", "=", None, "distance_miles")),
    ],
)
def test_a_rule_is_parsed(text, parts):
    [one] = Rule.parse(text).comparisons
    assert (one.other, one.operator, one.mine, one.literal) == parts


def test_or_and_now_are_also_words():
    rule = Rule.parse("other.state = OR or other.free = now OR now < other.born")
    parts = [(one.other, one.literal, one.is_with_now) for one in rule.comparisons]
    assert parts == [("state", "OR", False), ("free", "now", False), ("born", "now", True)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("age >= 18", "not one comparison"),
        ("my.age >= 18", "not one comparison"),
        ("other.age >= other.age_min", "not one comparison"),
        ("other.age >= mine.age_min", "not one comparison"),
        ("other.age >= my.age_min and other.age < 40", "not one comparison"),
        ("other.age >= my.age-5", "no user has the attribute 'age-5'"),
        ("other.age >= __import__('os').getpid()", "not one comparison"),
        ("other.age >= " + "1" * 2000, "not one comparison"),
        ("other.age >= 18 or", "not one comparison"),
        ("", "not one comparison"),
        (" or ".join(["other.age = 1"] * 9), "at most 8"),
        ("other.age is 18", "only `unknown`"),
        ("other.city > now", "`now` needs a date, but 'city' is a category"),
        ("other.age > 1 or other.aeg is unknown", "did you mean 'age'"),
        ("distance >= 5", "only <= or <"),
        ("other.aeg >= my.age_min", "no user has the attribute 'aeg'; did you mean 'age'"),
        ("distance <= 50", "no user has the attribute 'lat'"),
        ("other.city >= my.age", "needs two numbers or two dates, but 'city' is a category"),
        ("other.born >= my.age", "needs two numbers or two dates"),
        ("other.city = my.tags", "a set takes `in`"),
        ("other.city = my.age", "two values of one type"),
        ("other.bio in my.tags", "not free text"),
        ("other.age >= old", "'old' is not a value of that type"),
        ("other.born >= today", "'today' is not a date or `now`"),
    ],
)
def test_a_faulty_rule_says_what_is_wrong(text, cause):
    with pytest.raises(InputError, match=cause):
        Rule.parse(text).check(TYPES, TYPES)
