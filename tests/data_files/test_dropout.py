import numpy as np
import pytest
from mnarflow.data import dropout
from mnarflow.data.patterns import KINDS, pattern_kinds


@pytest.mark.parametrize(
    ("pattern", "visit", "marked", "kind"),
    [
        ("OOOO", 4, "OOOO", "complete"),
        (".O.O", 4, "gOgO", "intermittent"),
        ("OO..", 2, "OOdd", "dropout"),
        ("....", 0, "dddd", "dropout"),
        ("O.O.", 3, "OgOd", "dropout_intermittent"),
    ],
)
def test_a_missed_visit_is_a_gap_or_after_dropout(pattern, visit, marked, kind):
    observed = np.array([[mark == "O" for mark in pattern]])
    assert dropout.dropout_visit(observed).item() == visit
    assert dropout.gaps(observed)[0].tolist() == [mark == "g" for mark in marked]
    assert dropout.after_dropout(observed)[0].tolist() == [mark == "d" for mark in marked]
    assert KINDS[pattern_kinds(observed).item()] == kind
