"""Lay out the integrals that `high` cuts into pieces, as `kernels/steps.py` takes them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels.codes import HIGH
from mnarflow.model.likelihood import quadrature
from mnarflow.model.missingness.rows import Rows

MAX_PIECES = 16
"""Of one subject's integral. The step of any further value is smoothed into a narrow ramp."""
FAR = 1e100

Cuts = dict[int, dict[int, list[float]]]
"""By subject and then by slot, the knots at which a missing value's range is cut."""


def choose_cuts(rows: Rows) -> tuple[Cuts, int]:
    """The cuts, and how many subjects have more steps than can be cut."""
    entries = rows.latent.take(rows.latent.function == HIGH)
    knots: dict[tuple[int, int], set[float]] = {}
    for subject, slot, knot in zip(
        rows.subject[entries.row], entries.slot, entries.knot, strict=True
    ):
        knots.setdefault((int(subject), int(slot)), set()).add(float(knot))
    cuts: Cuts = {}
    smoothed = set()
    for (subject, slot), at in sorted(knots.items()):
        pieces = np.prod([len(earlier) + 1 for earlier in cuts.get(subject, {}).values()])
        if pieces * (len(at) + 1) <= MAX_PIECES:
            cuts.setdefault(subject, {})[slot] = sorted(at)
        else:
            smoothed.add(subject)
    return cuts, len(smoothed)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Nodes for one kind of subject. The fields are those of `kernels.steps.Steps`."""

    piece: Ints
    position: Floats
    weight: Floats
    scale: Floats


def pattern(pieces: tuple[int, ...], rule: quadrature.Rule, df: float) -> Pattern:
    """A rule over normal scores, in every combination of the values' `pieces`.

    For a t with `df` degrees of freedom, the rule has one more dimension, which is the scale's.
    """
    scores, weights = rule
    scale = np.ones(weights.size)
    if df:
        scale = np.sqrt(df / special.chdtri(df, special.ndtr(scores[-1]).clip(1e-12, 1 - 1e-12)))
    position = special.ndtr(scores[: len(pieces)]).clip(1e-12, 1 - 1e-12)
    combinations = np.indices(pieces).reshape(len(pieces), -1)
    count = combinations.shape[1]
    return Pattern(
        np.repeat(combinations, weights.size, axis=1),
        np.tile(position, count),
        np.tile(weights, count),
        np.tile(scale, count),
    )
