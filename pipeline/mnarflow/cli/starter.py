"""The commented config that `mnarflow init` writes."""

import json
import os
import re
from pathlib import Path
from typing import Any

from mnarflow.cli.guess import Guess, guess_columns
from mnarflow.config.data_spec import DataSpec
from mnarflow.data.readers import read_table

_ORDER = (
    "file",
    "sheet",
    "subjects",
    "subject",
    "visit",
    "visits",
    "outcome",
    "wide",
    "event",
    "baseline",
    "arm",
    "control",
    "where",
)
_MOST_UNSTRUCTURED = 6


def starter_config(file: Path, folder: Path, subjects: Path | None, sheet: str | None) -> str:
    """Paths in it are relative to `folder`. An ADaM file takes the ADSL beside it."""
    table = read_table(file, DataSpec(sheet=sheet))
    if subjects is None and table.find("USUBJID") and table.find("PARAMCD"):
        beside = (
            neighbour
            for neighbour in sorted(file.parent.iterdir())
            if neighbour.name.lower() == f"adsl{file.suffix.lower()}"
        )
        subjects = next(beside, None)
    guess = guess_columns(table, None if subjects is None else read_table(subjects, DataSpec()))
    paths = {"file": file, "subjects": subjects}
    data = {
        key: os.path.relpath(path.resolve(), folder.resolve())
        for key, path in paths.items()
        if path
    }
    data |= guess.data | ({"sheet": sheet} if sheet else {})
    lines = [
        "# Every column below is a guess. `mnarflow check` shows how the data are read.",
        "data:",
    ]
    for key in (key for key in _ORDER if key in data):
        comment = f" # {guess.comments[key]}" if key in guess.comments else ""
        lines.append(f"  {key}: {_written(data[key])}{comment}")
    if "arm" not in data:
        lines += ["  # arm: COLUMN # none was recognised", "  # control: LABEL"]
    lines.append("  # better: lower # or higher: which direction of the outcome is a benefit")
    return "\n".join([*lines, "", *_models(guess), ""])


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(k)}: {_written(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    bare = re.fullmatch(r"(?!(true|false|null)$)[A-Za-z_][\w.]*", value, re.IGNORECASE)
    return value if bare else json.dumps(value, ensure_ascii=False)


def _models(guess: Guess) -> list[str]:
    few, has_arm = guess.visits <= _MOST_UNSTRUCTURED, "arm" in guess.data
    over_time = [] if guess.visits == 1 else ["visit" if few or not guess.has_times else "time"]
    terms = [" * ".join([*over_time, *["arm"] * has_arm]) or "1"]
    terms += [name if name.isidentifier() else f"`{name}`" for name in guess.adjust]
    covariance = "unstructured" if few and guess.family == "normal" else "ar1"
    lines = ["outcomes:", "  main:"]
    lines.append(
        f"    family: {guess.family} # or normal, student_t, probit, poisson, negative_binomial, "
        "zip, zinb"
    )
    if guess.others:
        lines.append(f"    # Covariates that could be added: {', '.join(guess.others[:12])}")
    lines.append(f"    mean: {json.dumps(' + '.join(terms), ensure_ascii=False)}")
    if guess.visits > 1:
        lines.append(f"    covariance: {covariance}")
    mar, mnar = ("prev", "prev + y") if guess.visits > 1 else ("1", "y")
    if guess.family == "poisson" and guess.visits > 1:
        mar, mnar = "high(prev)", "high(prev) + high(y)"
    return [
        *lines,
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
