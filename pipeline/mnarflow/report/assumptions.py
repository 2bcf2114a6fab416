"""What each sensitivity analysis assumes, in words."""

from mnarflow.analysis.result import PRIOR, Analysis
from mnarflow.report.words import listing

METHODS = {
    "mar": "Dropouts go on like those in their own arm who stayed and had the same history.",
    "jump_to_reference": "After dropout, a subject's mean jumps to the control arm's.",
    "copy_reference": "A dropout is imputed as if they had always been in the control arm.",
    "copy_increments": (
        "After dropout, a subject keeps their gain and then changes as the control arm does."
    ),
    "last_mean": "After dropout, a subject's mean stays where it was at their last visit.",
    "washout": "A dropout is imputed as a control of the same baseline, whatever their visits.",
    "return_to_baseline": "Dropouts are imputed under missing at random, and then moved by the "
    "baseline mean less their arm's mean.",
    "delta": "Dropouts are imputed under missing at random and then shifted by delta.",
    "pattern_mixture": "Dropouts have λ times the event rate (or, for a binary outcome, the odds) "
    "that MAR predicts. λ is log-normal with mean l and coefficient of variation c, apart for each "
    "arm, pattern and visit.",
    "partial_imputation": "Gaps are imputed, and dropout is left to the selection model.",
    "completers": "The outcome model is fitted to completers and to dropouts apart.",
}


def assumption_words(analysis: Analysis, scenario: str) -> str:
    """A clause that follows the analysis's name."""
    strategies = [*analysis.events.get("strategy", ()), analysis.method]
    named = {"mar": "missing at random", "delta": "missing at random"}
    rules = listing(dict.fromkeys(named.get(own, own.replace("_", " ")) for own in strategies), 8)
    words = f"which imputes by {rules}"
    if len(analysis.events):
        words = f"which handles {len(analysis.events)} intercurrent events, and dropout, by {rules}"
    if len(analysis.off_treatment):
        words += ", using the values observed off treatment"
    if scenario == PRIOR:
        return f"{words}, with a prior on delta"
    return f"{words}, at {scenario}" if "=" in scenario else words
