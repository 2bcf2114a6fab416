"""A panel as the `observed_data` group of a stored fit."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from mnarflow.core.types import Floats
from mnarflow.data.panel import NO_ARM, Column, Event, FollowUp, Measurements, Panel


def panel_dataset(panel: Panel) -> xr.Dataset:
    return xr.Dataset(*_contents(panel))


def stored_panel_hash(panel: Panel) -> str:
    """Of all that `panel_dataset` holds. Making that would load Dask, in a run with no work."""
    variables, coords, attrs = _contents(panel)
    digest = hashlib.sha256(json.dumps([coords, attrs], sort_keys=True).encode())
    for name, (dims, values, labels) in variables.items():
        digest.update(json.dumps([name, dims, labels], sort_keys=True).encode())
        digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return digest.hexdigest()


def _contents(panel: Panel) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Variables, coordinates and attributes.

    Covariates, events and strata are numbered, as NetCDF restricts names.
    """
    variables: dict[str, Any] = {}

    def add(key: str, column: Column, /, **attrs: str) -> None:
        dims = ("visit",) if key == "time" else ("subject", "visit")[: column.values.ndim]
        if key.startswith("measured_"):
            dims = ("subject", "slot")
        levels = {} if column.levels is None else {"levels": json.dumps(column.levels)}
        variables[key] = (dims, column.values, levels | attrs)

    numbers = {f"covariate:{name}": k for k, name in enumerate(sorted(panel.covariates), 1)}
    for name, column in panel.columns().items():
        if name in numbers:
            add(f"covariate_{numbers[name]}", column, column=name.removeprefix("covariate:"))
        else:
            add(name, column)
    if panel.death is not None:
        add("first_visit_after_death", Column(panel.death.astype(float)))
    if panel.unmodelled_cluster is not None:
        add("unmodelled_cluster", Column(panel.unmodelled_cluster.values))
    for key, (column, _) in panel.design_columns().items():
        add(key, column)
    labels = {"outcome_name": panel.outcome_name, "better": panel.better, "event": panel.event}
    labels |= {"label": panel.label, "units": panel.units, "transform": panel.transform}
    labels["randomised"] = panel.randomised
    lists = {
        "filled": panel.filled or None,
        "categories": panel.categories,
        "events": list(panel.events) or None,
        "strata": None if panel.strata is None else list(panel.strata),
        "dummy_arms": panel.dummy_arms or None,
    }
    labels |= {key: json.dumps(value) for key, value in lists.items() if value is not None}
    coords = {"subject": list(panel.subjects), "visit": list(panel.visits)}
    return variables, coords, {key: label for key, label in labels.items() if label is not None}


def stored_panel(stored: xr.Dataset) -> Panel:
    def column(key: Any) -> Column:
        levels = stored[key].attrs.get("levels")
        values = np.array(stored[key].values, dtype=float)
        return Column(values, None if levels is None else tuple(json.loads(levels)))

    def numbers(key: str) -> Floats | None:
        return column(key).values if key in stored else None

    def listed(key: str) -> Any:
        return json.loads(stored.attrs.get(key, "null"))

    def event(k: int) -> Event:
        visit, day, reason = (column(f"event_{k}_{part}") for part in Event._fields)
        return Event(visit.codes, day.values, reason.labels)

    def follow_up(key: str) -> FollowUp | None:
        if f"{key}_time" not in stored:
            return None
        time, ended, planned = (column(f"{key}_{part}").values for part in FollowUp._fields)
        return FollowUp(time, ended > 0, planned)

    measurements = None
    if "measured_y" in stored:
        measurements = Measurements(
            column("measured_time").values, column("measured_y").values, follow_up("end")
        )

    arm, death, strata = column("arm_index"), numbers("first_visit_after_death"), listed("strata")
    return Panel(
        subjects=tuple(map(str, stored["subject"].values)),
        visits=tuple(map(str, stored["visit"].values)),
        times=column("time").values,
        y=column("y").values,
        arms=arm.levels or (NO_ARM,),
        arm=arm.values.astype(np.int64),
        covariates={
            stored[key].attrs["column"]: column(key)
            for key in stored.data_vars
            if "column" in stored[key].attrs
        },
        baseline=numbers("baseline"),
        cluster=column("cluster_index") if "cluster_index" in stored else None,
        exposure=numbers("exposure"),
        planned_exposure=numbers("planned_exposure"),
        outcome_name=stored.attrs.get("outcome_name", "y"),
        better=stored.attrs.get("better"),
        event=stored.attrs.get("event"),
        label=stored.attrs.get("label"),
        units=stored.attrs.get("units"),
        categories=listed("categories"),
        transform=stored.attrs.get("transform"),
        reason=column("reason_index") if "reason_index" in stored else None,
        death=None if death is None else death.astype(np.int64),
        filled=tuple(listed("filled") or ()),
        randomised=stored.attrs.get("randomised"),
        unmodelled_cluster=column(key) if (key := "unmodelled_cluster") in stored else None,
        events={name: event(k) for k, name in enumerate(listed("events") or (), 1)},
        set_aside=column("set_aside").values > 0 if "set_aside" in stored else None,
        strata=None
        if strata is None
        else {name: column(f"stratum_{k}") for k, name in enumerate(strata, 1)},
        dummy_arms=bool(listed("dummy_arms")),
        follow_up=follow_up("follow_up"),
        measurements=measurements,
        death_day=numbers("death_day"),
    )
