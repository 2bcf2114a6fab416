"""The titles of models and analyses: their labels, or else what they assume and how they differ."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from mnarflow.core.phrases import capital
from mnarflow.core.terms import as_configured
from mnarflow.report.labels import current_labels
from mnarflow.report.sentences.assumptions import assumption, scenario_words
from mnarflow.report.words import label_of, marked, quoted, stated
from mnarflow.results.analyses import Analysis
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.results import Results

_SEARCH = "in the search for a tipping point"
_MOST_TITLES = 4


def analysis_title(results: Results, name: str, converged: Any = True) -> str:
    return marked(", ".join(filter(None, _title_parts(results, name))), converged)


def search_title(results: Results, analysis: Analysis) -> str:
    """Over its tipping points, where it need not say that it is a search for them."""
    first, particulars = _title_parts(results, analysis.name)
    if particulars == _SEARCH:
        return marked(first, analysis.converged)
    return analysis_title(results, analysis.name, analysis.converged)


def _title_parts(results: Results, name: str) -> tuple[str, str]:
    if as_configured(name) in results.settings.get("labels", {}):
        return label_of(name), ""
    return capital(assumption(results, name)), _particulars(results)[name]


def row_parts(results: Results, row: Mapping[Any, Any]) -> tuple[str, str]:
    """For a row of `estimates.csv`: its assumption, and whatever else tells it from the others."""
    analysis = results.analysis_named.get(row["analysis"])
    first, particulars = _title_parts(results, row["analysis"])
    if analysis and not analysis.is_randomised:
        first = (
            f"{capital(row['scenario'])} alone (N = {row['n']:,.0f}; not a randomised comparison)"
        )
    if analysis and "while_alive" in set(analysis.events.get("strategy", ())):
        first += ", while alive"
    scenario = scenario_words(results, row)
    return first, ", ".join(filter(None, [particulars, scenario and f"with {scenario}"]))


def row_words(results: Results, row: Mapping[Any, Any]) -> str:
    return ", ".join(filter(None, row_parts(results, row)))


def missingness_title(model: ModelSummary) -> str:
    spec = model.spec.missingness
    if (point := spec.grid_point) is None or spec.name in current_labels().names:
        return quoted(spec.name)
    return f"{quoted(point.grid)} at {stated(point.value)}"


@lru_cache(maxsize=8)
def _particulars(results: Results) -> dict[str, str]:
    """By name, what tells each from the others that have its assumption."""
    alike, words = defaultdict(list), {}
    for name in (*results.by_id, *(fit.name for fit in results.reml), *results.analysis_named):
        alike[assumption(results, name)].append(name)
    outcomes = {as_configured(model.spec.outcome.name) for model in results.models}
    for names in alike.values():
        models = [results.by_id[name] for name in names if name in results.by_id]
        has_several = len({model.spec.missingness.name for model in models}) > 1
        for model in models:
            parts = []
            if len(outcomes) > 1:
                parts.append(f"outcome model {quoted(model.spec.outcome.name)}")
            point = model.spec.missingness.grid_point
            if has_several or point:
                parts.append(f"missingness model {missingness_title(model)}")
            words[model.id] = ", ".join(parts)
        if not models:
            words |= _of_analyses(results, names)
    return words


def _of_analyses(results: Results, names: list[str]) -> dict[str, str]:
    """Their variances or their deltas if those tell them apart, and otherwise their names."""
    count = len(set(map(as_configured, names)))
    if count == 1:
        return dict.fromkeys(names, "")
    for describe in (_search, _variance) if set(names) <= set(results.analysis_named) else ():
        words = {name: describe(results.analysis_named[name]) for name in names}
        if len(set(words.values())) == count:
            return words
    return {name: f"analysis {quoted(name)}" for name in names}


def _search(analysis: Analysis) -> str:
    return _SEARCH if len(analysis.tipping) else ""


def _variance(analysis: Analysis) -> str:
    words = analysis.estimators.get(analysis.estimator)
    return f"by {words.variance}" if words else ""


def titles_of(results: Results, names: Iterable[str]) -> str:
    """A name that has no result, and so no title, is quoted."""
    known = _particulars(results)
    every = (analysis_title(results, name) if name in known else quoted(name) for name in names)
    titles = list(dict.fromkeys(every))
    if len(titles) > _MOST_TITLES:
        titles = [*titles[: _MOST_TITLES - 1], f"and {len(titles) - _MOST_TITLES + 1} others"]
    return "; ".join(titles)
