import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_core.formats.spreadsheet import to_csv, unguarded


def test_numbers_stay_numbers():
    row = [np.float64(-0.1), np.int64(-3), None, float("nan"), True]
    assert to_csv(["=a"], [row]).splitlines() == ["'=a", "-0.1,-3,,,True"]


@settings(derandomize=True, database=None, deadline=None)
@given(st.text(alphabet="=+-@'\" ,\t\r\na1", max_size=5))
def test_text_never_starts_a_formula_and_can_be_recovered(text):
    _, (cell, _) = csv.reader(io.StringIO(to_csv(["a", "b"], [[text, 1]]), newline=""))
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert unguarded(cell) == text
