import opendssdirect
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc.grid.opendss.script.syntax import Vocabulary, joined, parameters

PARSER = opendssdirect.dss.Parser
LINES = st.lists(st.sampled_from([*"ab1. \t,=!/\"'()[]{}", "//", " kw=", "bus1"]), max_size=14).map(
    "".join
)


def as_opendss_splits(line):
    PARSER.CmdString(line)
    words = []
    while True:
        name, value = PARSER.NextParam(), PARSER.StrValue()
        if not value:
            return words
        words.append((name, value))


@given(st.lists(LINES, min_size=20, max_size=20))
def test_a_line_splits_as_in_opendss_and_joins_to_the_same_words(lines):
    for line in lines:
        words = list(parameters(line))
        assert [word[:2] for word in words] == as_opendss_splits(line)
        assert as_opendss_splits(joined(words)) == as_opendss_splits(line)


@pytest.mark.parametrize(
    ("word", "meaning"), [("S", "select"), ("SET", "set"), ("setk", "setkvbase"), ("x", "x")]
)
def test_an_abbreviation_is_the_first_name_it_fits_unless_it_is_one_itself(word, meaning):
    assert Vocabulary(["Select", "SetkVBase", "Set"]).meaning(word) == meaning
