"""`mnarflow check`: all that can be said of a config and its data before any sampling."""

from pathlib import Path

from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.config.blind import blinded
from mnarflow.config.endpoints import multiplicity_section
from mnarflow.config.load import Config, endpoint_configs
from mnarflow.config.yaml_file import read_yaml
from mnarflow.core.errors import InputError, located
from mnarflow.core.findings import Severity, about, notes_of, texts_of
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import DUMMY_ARMS
from mnarflow.data.formats.readers import Files
from mnarflow.plan.hypotheses import testing_of
from mnarflow.plan.needs import files_of
from mnarflow.plan.plan import Plan
from mnarflow.report.document import Block, Bullets, Document, Section, Text, marked_as_blind
from mnarflow.report.render.html import render_html
from mnarflow.report.render.terminal import render_text
from mnarflow.report.sections.description.cleaning import cleaning_section
from mnarflow.report.sections.description.trial import trial_section
from mnarflow.report.sections.events import events_block
from mnarflow.report.sections.strategies import strategy_tables
from mnarflow.run.resources import prepare_run
from mnarflow.store.record import write_file

_LARGEST_FIT, _LARGEST_JACKKNIFE = 2e6, 1e8
"""In subjects × visits³, and that for each refit. Either takes about a second."""


def check_file(file: Path, out: Path | None, blind: bool = False) -> None:
    sections = blinded(read_yaml(file)) if blind else read_yaml(file)
    configs = endpoint_configs(sections, file.absolute().parent, str(file))
    files = files_of(list(configs.values()))
    plans = {name: _checked(config, files) for name, config in configs.items()}
    if "" not in plans:
        testing_of(multiplicity_section(sections, str(file)), plans, str(file))
    endpoints = list(plans.values())
    is_blind = any(plan.panel.dummy_arms for plan in endpoints)
    if is_blind:
        print(f"{DUMMY_ARMS}.\n")
    for found in endpoints:
        print(render_text(_description(found)))
    if out:
        path = out if out.suffix == ".html" else out / "check.html"
        illustrated = [section for found in endpoints for section in _illustrated(found)]
        document = Document("Before any fitting", file.name, illustrated)
        page = render_html(marked_as_blind(document) if is_blind else document)
        inputs = [file, *(read for found in endpoints for read in found.config.data.files)]
        write_file(path, page.encode(), "check", inputs)
        print(f"The figures are in {path}")
    questions = [f"{file}: {asked}" for found in endpoints for asked in found.config.guesses]
    if questions:
        raise InputError("\n".join(dict.fromkeys(questions)))


def _checked(config: Config, files: Files) -> Plan:
    """A small REML fit takes a moment, so it is made now to see that it can be."""
    try:
        plan = prepare_run(config, files)
        (subjects, visits), untried = plan.panel.y.shape, []
        for name, (job, spec) in plan.reml.items():
            if subjects * visits**3 > _LARGEST_FIT:
                untried.append(name)
                continue
            with located(f"{config.source}: reml.{name}"):
                plan.findings += about(name, run_reml(job, spec, plan.asked_of(name)).findings)
        for name, method in plan.analyses.items():
            if method.is_quick and subjects**2 * visits**3 > _LARGEST_JACKKNIFE:
                untried.append(name)
            elif method.is_quick:
                with located(f"{config.source}: sensitivity.{name}"):
                    plan.findings += about(name, method.run(plan.jobs[method.model], None).findings)
        if untried:
            note = (
                f"Too large to try here, so only the run can show that it fits: {listing(untried)}."
            )
            plan.findings += notes_of(model=[note])
    except InputError as error:  # A wrong guess is its likeliest cause.
        raise InputError("\n".join([str(error), *config.guesses])) from None
    return plan


def _description(plan: Plan) -> list[Block]:
    blocks: list[Block] = [trial_section(describe_trial(*plan.described), with_figures=False)]
    blocks += strategy_tables(plan.questions)
    for name, method in plan.analyses.items():
        if events := method.spec.events:
            panel = plan.data[name].panel
            blocks.append(events_block(name, events.table(panel), panel.visits))
    notes = [each for each in plan.findings if each.code == "model"]
    warnings = [text for text in plan.cautions if text not in plan.config.guesses]
    blocks += [
        cleaning_section(plan.cleaned.log),
        Bullets(texts_of(notes, Severity.NOTE), "Notes on the models:"),
        Bullets([*warnings, *plan.particulars], "Warnings:"),
    ]
    if not plan.config.guesses:
        fits = f"{counted(len(plan.jobs), 'model')}: {listing(plan.jobs, 12)}"
        blocks.append(Text(f"{plan.config.source} is valid. It fits {fits}."))
    return blocks


def _illustrated(plan: Plan) -> list[Section]:
    warnings = texts_of(plan.of_the_trial, Severity.CAUTION)
    return [
        trial_section(describe_trial(*plan.described)),
        cleaning_section(plan.cleaned.log, warnings),
    ]
