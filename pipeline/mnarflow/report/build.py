"""Put the report's sections in order."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

from mnarflow.core.package import __version__
from mnarflow.core.phrases import capital
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.report.document import Block, Document, Section, Text, marked_as_blind
from mnarflow.report.labels import labels_of
from mnarflow.report.sections.answer import answer_section
from mnarflow.report.sections.by_visit import by_visit_section
from mnarflow.report.sections.cautions import cautions_section
from mnarflow.report.sections.comparison import comparison_section, profiles_section, scores_section
from mnarflow.report.sections.description.cleaning import cleaning_section
from mnarflow.report.sections.description.trial import missing_data_section, outline_blocks
from mnarflow.report.sections.estimand_tables import estimands_section
from mnarflow.report.sections.hypotheses import hypotheses_section
from mnarflow.report.sections.methods import methods_section
from mnarflow.report.sections.models import (
    convergence_section,
    model_section,
    models_section,
    with_figures,
)
from mnarflow.report.sections.names import names_section
from mnarflow.report.sections.papers import papers_section
from mnarflow.report.sections.reml import reml_section
from mnarflow.report.sections.sensitivity import sensitivity_section
from mnarflow.report.sections.strategies import strategies_section
from mnarflow.report.sections.tipping import tipping_section
from mnarflow.report.sentences.population import population_lines, source_line
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.results.results import Results

_DRAWN = (
    *(estimands_section, by_visit_section, tipping_section),
    *(sensitivity_section, scores_section, profiles_section),
)
_WRITTEN = (
    *(strategies_section, comparison_section, names_section, methods_section),
    *(reml_section, convergence_section, papers_section),
)
_BODY = (
    "answer",
    "cautions",
    "hypotheses",
    "trial",
    "strategies",
    "estimands",
    "by-visit",
    "tipping",
    "comparison",
)
_APPENDIX = (
    *("methods", "names", "missing-data", "sensitivity", "reml", "scores", "effects"),
    *("convergence", "models", "further-tables", "cleaning"),
)


def build_report(results: Results, map_tasks: MapTasks = run_here) -> Document:
    """The body is for a clinician, and the appendices for a statistician."""
    with labels_of(results).in_force():
        sections = {each.anchor: each for each in _sections(results, map_tasks) if each.blocks}
        population = population_lines(results) if results.models else []
    body = [sections[anchor] for anchor in _BODY if anchor in sections]
    appendices = [
        replace(
            sections[anchor],
            title=f"Appendix {letter}. {sections[anchor].title}",
            starts_page=letter == "A",
        )
        for letter, anchor in zip(ascii_uppercase, filter(sections.get, _APPENDIX), strict=False)
    ]
    title = results.settings.get("title", "Does the treatment effect survive the missing data?")
    subtitle = f"Written by mnarflow {__version__}"
    if results.facts:
        subtitle = f"{capital(results.facts.outcome)}. {subtitle}"
    document = Document(
        title, subtitle, [*body, *appendices], "", population, source_line([results])
    )
    return marked_as_blind(document) if results.dummy_arms else document


def _sections(results: Results, map_tasks: MapTasks) -> list[Section]:
    """Those that have figures are made on the workers."""
    sections = [answer_section(results), cautions_section(results)]
    calls: list[tuple[Any, ...]] = [(_trial, results), (hypotheses_section, {"": results})]
    if results.facts:
        calls.append((missing_data_section, results.facts))
    if results.models:
        calls += [(build, results) for build in _DRAWN]
        sections += [build(results) for build in _WRITTEN]
    shown = with_figures(results)
    of_models = [
        (model_section, model, analysis_title(results, model.id), results.visits, model.id in shown)
        for model in results.models
    ]
    call = labels_of(results).call
    drawn = map_tasks(operator.call, [(call, *each) for each in (*calls, *of_models)])
    sections += drawn[: len(calls)]
    if results.models:
        sections.append(models_section(drawn[len(calls) :]))
    if results.cleaning is not None:
        sections.append(cleaning_section(results.cleaning))
    return sections


def _trial(results: Results) -> Section:
    blocks = outline_blocks(results.facts) if results.facts else []
    return Section("The trial", [*population_blocks(results.populations), *blocks], "trial")


def population_blocks(populations: Mapping[str, str]) -> list[Block]:
    """What fits record of their population, once if they agree."""
    names: dict[str, list[str]] = {}
    for model, population in populations.items():
        names.setdefault(population, []).append(model)
    if len(names) == 1:
        return [Text(f"Population: {next(iter(names))}.")]
    return [Text(f"Population of {', '.join(ids)}: {text}.") for text, ids in names.items()]
