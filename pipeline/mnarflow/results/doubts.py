"""The one list of reasons for caution, which the report, the terminal and Python all give."""

from collections.abc import Callable, Iterable

from mnarflow.core.findings import Severity, texts_of
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import DUMMY_ARMS, as_configured, on_values_of
from mnarflow.results.cautions import limit_cautions, penalty_cautions
from mnarflow.results.results import Results
from mnarflow.scoring.table import score_cautions

_MOST_OF_MODELS = 12


def reasons_for_doubt(results: Results, named: Callable[[list[str]], str] = listing) -> list[str]:
    """Those that bear on an estimate, the gravest first. Models and analyses are `named` so."""
    reasons = [f"{DUMMY_ARMS}."] if results.dummy_arms else []
    reasons += [
        f"{name} failed and is missing from the results: {error}"
        for name, error in results.failures.items()
    ]
    unsound = [model.id for model in results.models if not model.converged]
    unsound += [analysis.name for analysis in results.analyses if not analysis.converged]
    if unsound:
        reasons.append(f"Not converged: {named(unsound)}. Do not rely on these numbers.")
    of_models = [
        (model.id, finding.text)
        for model in results.models
        for finding in model.findings
        if finding.code != "not_converged"
    ]
    reasons += _shortened(grouped(of_models, named), "The models' own sections have")
    if results.models:
        names = results.estimates["analysis"]
        whose = ["", *(question.values_of for question in results.questions)]
        for name in dict.fromkeys(on_values_of(each, results.primary.id) for each in whose):
            undecided = limit_cautions(results.estimates[names == name], "Raise sampler.min_ess.")
            reasons += [f"{named([name])}: {caution}" for caution in undecided]
    of_analyses = [(each.name, caution) for each in results.answering for caution in each.cautions]
    of_analyses += [("imputation", caution) for caution in penalty_cautions(results.pooled)]
    said = {warning for _, warning in of_models}
    reasons += grouped((pair for pair in of_analyses if pair[1] not in said), named)
    for (asked, why), rows in results.unanswered.groupby(["estimand", "reason"], sort=False):
        reasons.append(
            f"{listing(map(as_configured, rows['analysis']))} cannot answer {asked}: "
            f"{str(why).rstrip('.')}."
        )
    return [*reasons, *texts_of(results.findings, Severity.CAUTION)]


def doubts_about_scores(results: Results) -> list[str]:
    """No estimate rests on these, so they stand beside the scores alone."""
    of_scores = [
        (model.id, caution)
        for model in results.models
        if "scores" in model.tables
        for caution in score_cautions(model.tables["scores"])
    ]
    return _shortened(grouped(of_scores, listing), "tables/scores.csv has")


def grouped(pairs: Iterable[tuple[str, str]], named: Callable[[list[str]], str]) -> list[str]:
    """Each caution once, after the names of those that have it."""
    names: dict[str, list[str]] = {}
    for name, caution in pairs:
        names.setdefault(caution, []).append(name)
    return [f"{named(whose)}: {caution}" for caution, whose in names.items()]


def _shortened(cautions: list[str], where: str) -> list[str]:
    if (more := len(cautions) - _MOST_OF_MODELS) <= 0:
        return cautions
    return [*cautions[:_MOST_OF_MODELS], f"{where} {counted(more, 'more warning')}."]
