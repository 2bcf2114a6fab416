"""The commented config that `mnarflow init` writes."""

import os
from pathlib import Path

from mnarflow.cli.init import deaths, times
from mnarflow.cli.init.adam import analysis_rows
from mnarflow.cli.init.columns import Columns, guess_arm, guess_layout, guess_outcome
from mnarflow.cli.init.events import event_lines
from mnarflow.cli.init.guess import Guesses, one_line, written
from mnarflow.cli.init.model import (
    MODEL,
    baseline_columns,
    guess_centres,
    guess_family,
    guess_model,
    guess_visits,
)
from mnarflow.config.data_spec import DataSpec
from mnarflow.data.formats.readers import READERS, read_table
from mnarflow.data.tables.table import Table

_DATA_KEYS = (
    "file sheet subjects subject visit visits outcome status wide event baseline arm control where "
    "cluster reason death"
)


def starter_config(file: Path, folder: Path, subjects: Path | None, sheet: str | None) -> str:
    """The config's text, with paths relative to `folder`. An ADaM file takes the ADSL beside it."""
    table = read_table(file, DataSpec(sheet=sheet))
    guesses = Guesses()
    guesses.values["data.file"] = os.path.relpath(file.resolve(), folder.resolve())
    if sheet or table.part:
        guesses.add("data.sheet", sheet or table.part, "it holds the data")
    if subjects is None and table.find("USUBJID") and table.find("PARAMCD"):
        names = {f"adsl{ending}" for ending in (file.suffix.lower(), ".csv", *READERS)}
        beside = (path for path in sorted(file.parent.iterdir()) if path.name.lower() in names)
        subjects = min(beside, key=lambda path: path.suffix != file.suffix, default=None)
    if subjects is not None:
        path = os.path.relpath(subjects.resolve(), folder.resolve())
        guesses.add("data.subjects", path, "one row for each subject")
    extra = None if subjects is None else read_table(subjects, DataSpec())
    others = _guess(table, extra, guesses)
    if not (is_timed := times.is_adtte(table)):
        deaths.guess_deaths([table] if extra is None else [table, extra], folder, guesses)

    lines = ["# Each guess has its reason. `mnarflow check` shows how the data are read.", "data:"]
    lines += _lines(guesses, "data", _DATA_KEYS.split())
    if not guesses.data("arm"):
        lines += ["  # arm: COLUMN # none was recognised", "  # control: LABEL"]
    lines.append("  # better: lower # or higher: which direction of the outcome is a benefit")
    if is_timed:
        lines.append(times.PLANNED)
    else:
        lines += event_lines(table if extra is None else extra, folder, guesses)
    lines += [
        "",
        "outcomes:",
        "  main:",
        *_lines(guesses, MODEL, ["family", "mean", "covariance", "hazard_by"]),
    ]
    if others:
        lines.append(f"    # Covariates that could be added: {one_line(', '.join(others[:12]))}")
    if deaths.KEY in guesses.unsure:
        lines += deaths.SECTION
    lines += times.SECTIONS if is_timed else _other_sections(guesses)
    if guesses.unsure:
        lines += ["", "unsure: # settle each, and then remove its line"]
        lines += [f"  {key}: {written(question)}" for key, question in guesses.unsure.items()]
    return "\n".join([*lines, ""])


def _guess(table: Table, extra: Table | None, guesses: Guesses) -> list[str]:
    """Fill in `guesses`, and return the covariates that the model does not use."""
    columns = Columns(analysis_rows(table, extra, guesses))
    of_subjects = None if extra is None else Columns(extra)
    if times.is_adtte(table):
        times.guess_times(columns, of_subjects, guesses)
        return []
    guess_layout(columns, guesses)
    guess_arm(columns, of_subjects, guesses)
    guess_outcome(columns, guesses)
    guess_centres(columns, guesses)
    adjusted, others = baseline_columns(columns, guesses)
    visits = guess_visits(columns, guesses, bool(adjusted))
    guess_family(columns, guesses)
    guess_model(visits, len(set(columns.subject)), adjusted, guesses)
    if len(subject := guesses.data("subject") or []) == 1:
        guesses.values["data.subject"] = subject[0]
    return others


def _lines(guesses: Guesses, section: str, keys: list[str]) -> list[str]:
    lines, indent = [], "  " * (1 + section.count("."))
    for key in keys:
        if (name := f"{section}.{key}") in guesses.values:
            reason = guesses.reasons.get(name, "")
            if name in guesses.unsure:
                reason = f"UNSURE: {reason}"
            comment = f" # {one_line(reason)}" if reason else ""
            lines.append(f"{indent}{key}: {written(guesses.values[name])}{comment}")
    return lines


def _other_sections(guesses: Guesses) -> list[str]:
    mar, mnar = "1", "y"
    if f"{MODEL}.covariance" in guesses.values:  # There are several visits.
        mar, mnar = "prev", "prev + y"
        if guesses.values[f"{MODEL}.family"] == "poisson":
            mar, mnar = "high(prev)", "high(prev) + high(y)"
    return [
        "",
        "missingness: # each is fitted with each outcome model",
        "  ignorable: {} # missing at random, with no model of dropout",
        f"  mar: {{dropout: {mar}}} # dropout depends on what was observed",
        f"  mnar: {{dropout: {mnar}}} # and on the value that went unrecorded",
        "",
        "# With no `sensitivity` section, the report has a tipping analysis of main--ignorable.",
        "# sensitivity:",
        "#   j2r: {model: main--ignorable, method: jump_to_reference}",
        "#   tipping: {model: main--ignorable, method: delta}",
        "",
        "sampler: {chains: 4, seed: 1, min_ess: 1000}",
    ]
