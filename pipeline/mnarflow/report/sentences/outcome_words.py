"""The outcome as one analysis sees it, in the reader's words."""

from mnarflow.core.measures import MEAN_COUNT
from mnarflow.report.words import stated
from mnarflow.results.results import Results


def endpoint(results: Results, analysis: str) -> str:
    """The outcome or, where it is binary, its event."""
    name, threshold = results.outcome_name, results.threshold_of(analysis)
    if threshold is not None:
        return f"{name} above {stated(threshold)}"
    if (
        results.scale_of(analysis).levels
        and results.facts
        and results.facts.event not in (None, "1")
    ):
        return f"{name} being “{results.facts.event}”"
    return name


def mean_words(results: Results, analysis: str) -> str:
    """What an arm's `mean` is, such as the mean score or the risk of relapse."""
    is_count = results.scale_of(analysis).mean is MEAN_COUNT
    if is_count and results.facts and results.facts.has_exposure:
        model = results.model_behind(analysis)
        per = model and model.spec.outcome.rate_per
        return f"rate of {endpoint(results, analysis)}" + (
            f" per {stated(per)} units of exposure" if per else ""
        )
    return average_words(results, analysis)


def average_words(results: Results, analysis: str) -> str:
    """The plain average of some subjects' values, with no allowance for their exposure."""
    scale, name = results.scale_of(analysis), endpoint(results, analysis)
    return f"mean {name}" if scale.is_linear else f"{scale.mean.words} of {name}"


def units(results: Results, analysis: str) -> str:
    """What follows a mean or a difference of means, with its space."""
    known = results.facts and results.facts.units
    return f" {known}" if known and results.scale_of(analysis).is_linear else ""


def units_of_difference(results: Results, analysis: str) -> str:
    """Two percentages differ by percentage points."""
    measured_in = units(results, analysis)
    return " percentage points" if measured_in.strip().lower() in ("%", "percent") else measured_in


def delta_units(results: Results, analysis: str) -> str:
    return units_of_difference(results, analysis).strip() or results.analysis_named[analysis].units
