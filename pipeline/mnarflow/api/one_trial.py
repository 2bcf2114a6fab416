"""Fits that are reported together share the facts of their trial, whichever of them was told."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.data.panel import Panel
from mnarflow.data.stored_panel import panel_dataset
from mnarflow.inference.outline import outline
from mnarflow.inference.posterior import Fit


def with_all_deaths(fits: Sequence[Fit], others: Iterable[Panel]) -> list[Fit]:
    """Each fit with every death that any fit or any other panel has."""
    panels = [*(fit.panel for fit in fits if fit.has_subject_data), *others]
    if known := [panel.death for panel in panels if panel.death is not None]:
        death = np.min(known, axis=0)
        days = [panel.death_day for panel in panels if panel.death_day is not None]
        day = np.fmin.reduce(days) if days else None
        panels = [replace(panels[0], death=death)]
        fits = [
            fit.changed(
                {}, observed_data=panel_dataset(replace(fit.panel, death=death, death_day=day))
            )
            if fit.has_subject_data
            else fit
            for fit in fits
        ]
    if len({tuple(each.after_death.sum(axis=0)) for each in [*panels, *map(outline, fits)]}) > 1:
        raise InputError(
            "the fits do not record the same deaths, and one that came without its subjects "
            "cannot be told of others. Report it alone, or ask for a fit that had data.death."
        )
    return list(fits)


def refuse_opposite_directions(directions: Iterable[str | None]) -> None:
    if {"higher", "lower"} <= set(directions):
        raise InputError("the fits disagree on which direction is `better`. Give all the same.")
