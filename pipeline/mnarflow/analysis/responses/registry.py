"""Which response a trial has."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.account import events_table
from mnarflow.analysis.responses.base import Response
from mnarflow.analysis.responses.ordinal import OrdinalResponse
from mnarflow.analysis.responses.own_times import OrdinalAtOwnTimes, OwnTimesResponse
from mnarflow.analysis.responses.recurrent import RecurrentResponse
from mnarflow.analysis.responses.time_to_event import TimeResponse
from mnarflow.config.schema import keys_of
from mnarflow.core.measures import CONTRASTS, NO_EFFECT
from mnarflow.core.package import plugins
from mnarflow.data.description import dropouts_table, observed_table, visit_times
from mnarflow.data.panel import Panel
from mnarflow.model.families.scales import CONTINUOUS, Scale
from mnarflow.results.trial import TrialFacts

RESPONSES: list[type[Response]] = [
    TimeResponse,
    OrdinalAtOwnTimes,
    OwnTimesResponse,
    RecurrentResponse,
    OrdinalResponse,
    Response,
]
"""The first that applies is taken."""


def register_response(kind: type[Response]) -> type[Response]:
    """For a plugin. Its contrasts become choices of an estimand's `measure`."""
    RESPONSES.insert(0, kind)
    for contrast in kind.contrasts:
        CONTRASTS[contrast.name], NO_EFFECT[contrast.name] = contrast, contrast.null
        keys_of("estimand")["measure"]["enum"].append(contrast.name)
    return kind


def response_of(panel: Panel, scale: Scale = CONTINUOUS) -> Response:
    plugins()  # A worker has read no config, and so has not loaded them.
    responses = (kind(panel, scale) for kind in RESPONSES)
    return next(response for response in responses if response.applies())


class DataFile(NamedTuple):
    """What a trial's files say of it beyond its panel. `TrialFacts` explains each."""

    source: str = ""
    where: str | None = None
    parameter: str = ""
    titles: Mapping[str, str] = {}


def describe_trial(
    panel: Panel,
    scale: Scale = CONTINUOUS,
    reasons: pd.DataFrame | None = None,
    file: DataFile | None = None,
) -> TrialFacts:
    response = response_of(panel, scale)
    return TrialFacts(
        **(file or DataFile())._asdict(),
        words=response.words,
        outcome=panel.label or panel.outcome_name,
        column=panel.outcome_name,
        units=panel.units,
        event=panel.event,
        spread=float(np.nanstd(panel.y)),
        arms=dict(zip(panel.arms, np.bincount(panel.arm).tolist(), strict=True)),
        times=visit_times(panel),
        has_exposure=panel.exposure is not None,
        deaths=dict(zip(panel.visits, panel.after_death.sum(axis=0).tolist(), strict=True)),
        dropouts=dropouts_table(panel),
        observed=observed_table(panel),
        reasons=pd.DataFrame() if reasons is None else reasons,
        tables=response.describe(),
        events=events_table(panel),
        dummy_arms=panel.dummy_arms,
        set_aside=0 if panel.set_aside is None else int(panel.set_aside.sum()),
    )
