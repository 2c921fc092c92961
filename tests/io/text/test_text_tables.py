from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skaep.io.text.tables import clock_seconds, read_bids_table, read_body

PATH = Path("a.csv")
WORDS = st.text("ab\"',;#", min_size=1, max_size=4).filter(
    lambda word: not (len(word) > 1 and word[0] == word[-1] == '"')
)


def body(text):
    return read_body(PATH, text.split("\n"), ",", ["a", "b", "c"])


@given(st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=6))
def test_each_line_of_a_bids_table_is_one_row(words):
    lines = ["onset\tword\tnext", *("\t".join(["1", *pair]) for pair in words)]
    table = read_bids_table(PATH, lines, ["onset"], numeric=True)
    assert [tuple(row) for row in table.cells[:, 1:].tolist()] == words


def test_bids_allows_a_quoted_tab_and_no_decimal_comma():
    table = read_bids_table(PATH, ["onset\tword", '1\t"a\tb"', '2\t"c"'], ["onset"])
    assert table.cells[:, 1].tolist() == ["a\tb", "c"]
    assert not read_bids_table(PATH, ["onset\tword", "1,5\ta"], ["onset"], numeric=True)


@pytest.mark.parametrize("text", ['1,x,"two\nlines, long"', '1,"two\nlines",x'])
def test_a_quoted_cell_may_have_several_lines(text):
    assert body(f"{text}\n2,y,z").cells[:, 0].tolist() == ["1", "2"]


def test_a_cell_may_be_longer_than_csv_allows():
    assert len(body(f"1,{'x' * 200_000},z").cells[0, 1]) == 200_000


@pytest.mark.parametrize("closing", ['3,z,down"', '3,down",z', "3,z,down"])
def test_quotes_that_would_swallow_rows_are_refused(closing):
    with pytest.raises(ValueError, match="line 2: a quotation mark"):
        body(f'0,w,said\n1,x,"sit\n2,y,right\n{closing}')


@pytest.mark.parametrize("date", ["", "2020-02-28 ", "2020-02-28T"])
def test_clock_times_pass_midnight(date):
    text = f"{date}23:59:59.5\n{date.replace('28', '29')}00:00:01"
    first, second = clock_seconds(body(text), 0)
    assert_allclose(second - first, 1.5)
