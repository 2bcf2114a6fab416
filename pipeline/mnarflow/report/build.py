"""Put the report's sections in order."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mnarflow.core.package import __version__
from mnarflow.core.phrases import capital
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.report.document import Block, Document, Section, Text, marked_as_blind
from mnarflow.report.sections.answer import answer_section
from mnarflow.report.sections.by_visit import by_visit_section
from mnarflow.report.sections.cautions import cautions_section
from mnarflow.report.sections.cleaning import cleaning_section
from mnarflow.report.sections.comparison import comparison_section, profiles_section
from mnarflow.report.sections.estimand_tables import estimands_section
from mnarflow.report.sections.hypotheses import hypotheses_section
from mnarflow.report.sections.methods import methods_section
from mnarflow.report.sections.models import (
    convergence_section,
    model_section,
    models_section,
    with_figures,
)
from mnarflow.report.sections.papers import papers_section
from mnarflow.report.sections.reml import reml_section
from mnarflow.report.sections.sensitivity import sensitivity_section
from mnarflow.report.sections.strategies import strategies_section
from mnarflow.report.sections.trial import trial_section
from mnarflow.results.results import Results

_DRAWN = (
    estimands_section,
    by_visit_section,
    sensitivity_section,
    comparison_section,
    profiles_section,
)
_WRITTEN = (strategies_section, reml_section, convergence_section, papers_section, methods_section)
_ORDER = (
    *("answer", "cautions", "hypotheses", "estimands", "strategies", "trial", "by-visit"),
    *("sensitivity", "methods"),
    *("reml", "comparison", "effects", "convergence", "models", "further-tables", "cleaning"),
)


def build_report(results: Results, map_tasks: MapTasks = run_here) -> Document:
    sections = {"answer": answer_section(results), "cautions": cautions_section(results)}
    calls: list[tuple[Any, ...]] = [(_trial, results), (hypotheses_section, results.across)]
    if results.models:
        calls += [(build, results) for build in _DRAWN]
        sections |= {each.anchor: each for each in (build(results) for build in _WRITTEN)}
    shown = with_figures(results)
    of_models = [(model_section, m, results.visits, m.id in shown) for m in results.models]
    drawn = map_tasks(operator.call, [*calls, *of_models])
    sections |= {section.anchor: section for section in drawn[: len(calls)]}
    if results.models:
        sections["models"] = models_section(drawn[len(calls) :])
    if results.cleaning is not None:
        sections["cleaning"] = cleaning_section(results.cleaning)
    title = results.settings.get("title", "Does the treatment effect survive the missing data?")
    subtitle = f"Written by mnarflow {__version__}"
    if results.facts:
        subtitle = f"{capital(results.facts.outcome)}. {subtitle}"
    ordered = [sections[anchor] for anchor in sorted(sections, key=_ORDER.index)]
    document = Document(title, subtitle, [section for section in ordered if section.blocks])
    return marked_as_blind(document) if results.dummy_arms else document


def _trial(results: Results) -> Section:
    section = trial_section(results.facts) if results.facts else Section("The trial", [], "trial")
    return replace(section, blocks=[*population_blocks(results.populations), *section.blocks])


def population_blocks(populations: Mapping[str, str]) -> list[Block]:
    """What fits record of their population, once if they agree."""
    names: dict[str, list[str]] = {}
    for model, population in populations.items():
        names.setdefault(population, []).append(model)
    if len(names) == 1:
        return [Text(f"Population: {next(iter(names))}.")]
    return [Text(f"Population of {', '.join(ids)}: {text}.") for text, ids in names.items()]
