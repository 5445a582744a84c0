"""Spans of time as users type them."""

import numpy as np
import pandas as pd
import pytest

from xsop.cube.spans import parse_span, within_span

DAYS = pd.date_range("2012-12-01", "2014-01-31").values


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("2013", 365),
        ("2013-02", 28),
        ("2013-02-01T00:00", 1),
        ("2013-01/2013-02", 59),
        ("2013-01..2013-02", 59),
        ("2013-01:2013-02", 59),
        ("2013-01-01T12:00..2013-01-03 12:00", 2),
        ("/2012", 31),
        ("2014/", 31),
    ],
)
def test_both_grammars_give_whole_periods(text, days):
    assert within_span(DAYS, parse_span(text, DAYS, "--baseline")).sum() == days


@pytest.mark.parametrize("text", ["", "01/02/2013", "01.02.2013", "2013-13", "spring"])
def test_unclear_text_is_refused(text):
    with pytest.raises(ValueError, match="--baseline takes times such as 2020, "):
        parse_span(text, DAYS, "--baseline")


def test_numbers_are_labels():
    assert [parse_span(text, np.arange(9), "") for text in ("2/5", "2:5", "2..5")] == [slice(2, 5)] * 3
