"""A blind run: the real arms are never read, and random ones stand in for them."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.core.types import Ints
from mnarflow.data.panel import Panel
from mnarflow.data.roster import Log
from mnarflow.data.tables.needs import Needs
from mnarflow.data.tables.row_filter import RowFilter
from mnarflow.data.tables.table import Table, tidy
from mnarflow.data.tables.wanted import wanted_by

_OF_ARMS = re.compile(r"TRT(\d\d|SEQ)?[PA]N?|TR(T|\d\d)[PA]G\d+N?|(ACT)?ARM(CD)?", re.IGNORECASE)
"""The columns in which CDISC's standards give the treatment."""


def _gives_the_arm(column: str, spec: DataSpec) -> bool:
    return column.casefold() == tidy(spec.arm or "").casefold() or bool(_OF_ARMS.fullmatch(column))


def refuse_reading_arms(spec: DataSpec, needs: Needs) -> None:
    read = set(wanted_by(replace(spec, arm=None), needs).columns or ())
    for event in spec.events:  # Its own file is read apart from the data's.
        read |= {*filter(None, [event.at, event.visit, event.reason])}
        read |= {*RowFilter(event.where, f"{event.key}.where").columns} if event.where else set()
    for column in sorted(name for name in read if _gives_the_arm(name, spec)):
        raise InputError(
            f"a blind run reads no column of arms, and the config reads {column.upper()} other "
            "than as data.arm. Use another column there, such as a population's flag."
        )


def without_arms(table: Table, spec: DataSpec) -> Table:
    kept = [not _gives_the_arm(column, spec) for column in table.frame.columns]
    unread = [column for column in table.unread if not _gives_the_arm(column, spec)]
    return replace(table, frame=table.frame.loc[:, kept], unread=unread)


def with_dummy_arms(panel: Panel, spec: DataSpec, log: Log) -> Panel:
    """In the planned ratio, within each stratum and centre, or else by whole clusters."""
    assert spec.allocation is not None
    control = spec.control or next(iter(spec.allocation))
    shares = {control: spec.allocation[control], **spec.allocation}
    rng = np.random.default_rng(zlib.crc32(" ".join(panel.subjects).encode()))
    unit, stratum = np.arange(len(panel.subjects)), panel.stratum
    if panel.cluster is not None and panel.randomised == "clusters":
        first, unit = np.unique(panel.cluster.values, return_index=True, return_inverse=True)[1:]
        stratum = stratum[first]
    elif panel.cluster is not None:
        stratum = stratum * (panel.cluster.codes.max() + 1) + panel.cluster.codes
        if panel.randomised is None:
            log.warnings.append(
                f"The dummy arms were drawn within each {spec.cluster}. If whole ones were "
                "randomised, say so with `randomised: clusters` under data."
            )
    arm = dealt(stratum, list(shares.values()), rng)[unit]
    if np.unique(arm).size < len(shares):
        raise InputError("data.allocation: there are too few to give each arm some. Check it.")
    ratio = ", ".join(f"{name} {share:g}" for name, share in shares.items())
    log.add(spec.name, "filled", f"random dummy arms ({ratio})", 0, arm.size)
    randomised = panel.randomised or ("subjects" if panel.cluster else None)
    return replace(panel, arms=tuple(shares), arm=arm, dummy_arms=True, randomised=randomised)


def dealt(stratum: Ints, shares: Sequence[float], rng: np.random.Generator) -> Ints:
    """Random arms, as near to these shares as may be in all, and so in each stratum.

    The subjects are shuffled within strata, and each goes to the arm that is furthest behind.
    """
    shares_of_one = np.array(shares) / sum(shares)
    turns = np.arange(stratum.size)[:, None] + rng.random(len(shares))
    sequence = np.argsort((turns / shares_of_one).ravel(), kind="stable")[: stratum.size]
    arm = np.empty(stratum.size, np.int64)
    arm[np.lexsort([rng.random(stratum.size), stratum])] = sequence % len(shares)
    return arm
