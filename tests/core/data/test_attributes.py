import pytest

from requited.data.attributes import TypeEvidence, quantity
from requited.data.sets import members


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["31", "3,5", "NA", "0"], "number"),
        (["t", "f", "YES", "1"], "boolean"),
        (["0", "1"], "boolean"),
        (["f", "n"], "category"),
        (["m", *"f" * 30], "category"),
        (["02134", *map(str, range(10_000, 10_030))], "category"),
        (["Paris; France", *["Lyon"] * 30], "category"),
        (["02134", "10001"], "category"),
        (["2024-01-31", "1 Feb 2024"], "date"),
        (["man", "man|woman"], "set"),
        (["3", "[3, 5]"], "set"),
        (["I like long walks by the sea; and dogs", "hi"], "text"),
    ],
)
def test_an_inferred_type(values, kind):
    assert TypeEvidence((value, 1) for value in values).inferred() == kind


@pytest.mark.parametrize(
    "text", ['["go", "a b", 7.0]', "go | a b;7;", '{go,"a b",7,NULL}', "['go', 'a b', 7]"]
)
def test_the_spellings_of_a_set(text):
    assert members(text) == ["go", "a b", "7"]


def test_a_date_attribute_takes_days_and_epochs_but_no_bare_year():
    read = [quantity("date", text) for text in ("2022-12-25", "44920", "1671926400", "2022", "0000-00-00")]
    assert read == pytest.approx([1671926400] * 3 + [float("nan")] * 2, nan_ok=True)
