import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from requited.data.attributes import TypeEvidence, quantity
from requited.data.places import place_in
from requited.data.sets import loose_parts, members
from requited.data.values import value_text
from requited.data.words import label_key, words


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("C, C++ and C#", "c c++ and c#"),
        ("Développeur C++/Ｃ＃ #1, abc++", "développeur c++ c# 1 abc"),
        ('<p style="a:b;"><strong>Caf&eacute;</strong>&nbsp;manager<br/></p>', "café manager"),
        ("&lt;li&gt;R&amp;amp;D&lt;/li&gt;", "r d"),
        ("I <3 arts&notes; 1 < 2 > 0", "i 3 arts notes 1 2 0"),
    ],
)
def test_words(text, expected):
    assert words(text) == expected.split()


def test_html_is_free_text_however_short():
    assert TypeEvidence([('<p style="a:b;c:d">Chef</p>', 1)]).inferred() == "text"


PIECES = [*"[]{}()'\",;|/&#<>\\ \n1-.a", "POINT", "array", "a:1:", "---\n", '"lat":', '"lon":', "&amp;"]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_no_text_fails_a_reader_and_a_list_comes_back_whole(text):
    assert label_key(text.upper()) == label_key(text.lower()) or "&" in text or "1" in text
    for read in (members, loose_parts, words):
        assert all(read(text))
    assert place_in({"place": text}, ("place.2", "place.1")).keys() == {"lat", "lon"}
    assert place_in({"place": text}, None).keys() in (set(), {"lat", "lon"})
    assert isinstance(quantity("date", text), float)
    assert members(value_text([text, "x"])) == [one for one in (value_text(text), "x") if one]


@pytest.mark.parametrize("start", ["---\n", "array(", "[{", '"[', "<a "])
def test_a_long_run_of_openings_is_one_value(start):
    assert len(members(start * 2000 + "x")) == len(place_in({"place": start * 2000}, None)) + 1
