"""Whole posteriors beside Stan's, as recorded by `python -m benchmarks.families --record`."""

import pytest

from benchmarks.families.cases import CASES
from benchmarks.families.compare import RECORD, compare, disagreements, doubts, ours, read_summaries

MIN_ESS = 1000


def recorded(family):
    stan = read_summaries(RECORD).query("family == @family")
    assert set(stan["key"]) == {CASES[family].key}, "The case has changed. Record Stan's again."
    assert not doubts(stan)
    return stan


@pytest.mark.parametrize("family", CASES)
def test_every_mean_and_sd_agrees_with_stan(family):
    table = compare(ours(CASES[family], MIN_ESS), recorded(family))
    assert not disagreements(table), table.round(3).to_string()


def test_a_slightly_wrong_model_disagrees():
    table = compare(ours(CASES["student_t"], MIN_ESS, df=5), recorded("student_t"))
    assert "covariance/sigma[0]" in disagreements(table)
