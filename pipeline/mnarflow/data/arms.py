"""Each subject's arm, once it is known that they have one and that it is spelt one way."""

import re

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core import limits
from mnarflow.core.errors import InputError
from mnarflow.core.phrases import counted
from mnarflow.core.types import Ints
from mnarflow.data.panel import NO_ARM, Column
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.tables import adam
from mnarflow.data.tables.doubts import doubt
from mnarflow.data.tables.labels import CONTROL_WORDS, NOT_RANDOMISED, alike_labels, sorted_levels
from mnarflow.data.tables.source import Source


def read_arms(reader: ColumnReader, planned: Source) -> tuple[tuple[str, ...], Ints]:
    spec = reader.spec
    if spec.arm is None or spec.blind:
        return (NO_ARM,), np.zeros(reader.count, np.int64)
    _check_one_period(reader, planned, spec.arm)
    column = reader.required(spec.arm, "data.arm")
    levels, (source, name) = list(column.levels or ()), reader.sources(spec.arm, "data.arm")[0]
    if len(levels) > limits.MAX_ARMS:
        raise InputError(
            f"data.arm: {name} has {len(levels)} values, and the limit is {limits.MAX_ARMS} arms. "
            "Check the column."
        )
    for level in filter(NOT_RANDOMISED.search, levels):
        raise InputError(
            f"data.arm: '{level}' is no arm. Choose the population with data.where, as in "
            "ITTFL == 'Y'."
        )
    _check_spellings(reader, column, spec)
    if spec.control is None:
        likely = [level for level in levels if CONTROL_WORDS.search(level)] or levels
        if len(likely) > 1:
            raise InputError(
                f"the key 'data.control' is missing. Name the control arm: {', '.join(levels)}."
            )
        control = likely[0]
        reader.log.warnings.append(
            f"data.control is not given, so '{control}' is taken as the control arm."
        )
    elif (found := source.table.label_of(name, spec.control, levels)) is None:
        raise InputError(
            f"data.control: '{spec.control}' is not an arm in {source.table.name}. "
            f"{name} holds: {', '.join(levels)}. Use one of them."
        )
    else:
        control = found
    if spec.allocation is not None and {
        source.table.label_of(name, arm, levels) for arm in spec.allocation
    } != set(levels):
        raise InputError(
            f"data.allocation: it must list the arms that {name} holds: {', '.join(levels)}."
        )
    arms = (control, *(level for level in levels if level != control))
    return arms, np.array([arms.index(level) for level in levels])[column.values.astype(int)]


def _check_spellings(reader: ColumnReader, column: Column, spec: DataSpec) -> None:
    levels, sizes = list(column.levels or ()), np.bincount(column.values.astype(int))
    stated = [level for name, given in spec.factors.items() if name == spec.arm for level in given]
    for pair in alike_labels(levels):
        if set(pair) <= set(stated):
            continue
        rare, usual = sorted(map(levels.index, pair), key=sizes.__getitem__)
        place = reader.place_of(int(np.argmax(column.values == rare)))
        slip = (
            f"arm '{levels[rare]}' (n = {sizes[rare]}) looks like a slip for '{levels[usual]}' "
            f"(n = {sizes[usual]}). Correct it or, if they are two arms, list both under "
            f"data.factors.{spec.arm}."
        )
        if sizes[rare] < sizes[usual] / 2:
            raise InputError(f"{place}: the {slip}")
        particulars = f"{place}: the first subject of the arm '{levels[rare]}' is here."
        reader.log.warnings.append(doubt(f"The {slip}", particulars, subjects=sizes[rare]))


def _check_one_period(reader: ColumnReader, planned: Source, arm: str) -> None:
    """Refuse an arm that is not the treatment of every visit analysed."""
    table, extra = planned.table, reader.roster.extra
    name = "TRTA" if re.fullmatch(r"TRT(\d\d)?AN?", arm.upper()) else "TRTP"
    treatment = table.find(name)
    if not table.find("APERIOD") and not (treatment and planned.varies(treatment).size):
        return
    fix = "Keep to one period, as with data.where: APERIOD == 1. Crossovers are not modelled."
    period = pd.to_numeric(pd.Series(adam.values_of(table, "APERIOD")), errors="coerce").to_numpy()
    given = adam.values_of(table, name)
    for number in () if table.find(name) else np.unique(period[~np.isnan(period)]):
        column = f"TRT{number:02.0f}{name[-1]}"
        in_period = adam.values_of(table, column)
        if extra is not None and not table.find(column):
            by_subject = pd.Series(adam.values_of(extra.table, column), extra.subject)
            in_period = by_subject[planned.subject].to_numpy()
        given[period == number] = in_period[period == number]
    counts = pd.Series(given, dtype=object).str.casefold().groupby(planned.subject).nunique()
    if counts.max() > 1:
        subject = counts.idxmax()
        taken = ", ".join(sorted_levels(given[planned.subject == subject]))
        changes = (
            f"{reader.place_of(subject)}: the treatment of subject "
            f"{reader.roster.subjects[subject]} changes between visits ({taken})."
        )
        if re.fullmatch(r"TRT(\d\d)?[PA]N?", arm.upper()):
            raise InputError(f"{changes} If that is no slip, it changes with the period. {fix}")
        changed = (counts > 1).sum()
        warning = (
            f"The treatment of {counted(changed, 'subject')} changes between visits. The effect is "
            f"that of {arm}, not of one treatment."
        )
        reader.log.warnings.append(doubt(warning, changes, subjects=changed))
    elif stated := re.fullmatch(r"TRT(\d\d)([PA])N?", arm.upper()):
        later = period[~np.isnan(period) & (period != int(stated[1]))]
        if later.size == len(period):
            raise InputError(
                f"data.arm: {arm} is the treatment of period {int(stated[1])}, and the rows are of "
                f"period {later[0]:g}. Use TRT{later[0]:02.0f}{stated[2]}."
            )
