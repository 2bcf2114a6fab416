"""The `design` section of a study."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.config.estimand_spec import listed
from mnarflow.core.errors import InputError, suggestion
from mnarflow.data.panel import NO_ARM, Panel
from mnarflow.data.visits.schedule import check_size
from mnarflow.simulation.designs.design import Factor, Numeric, ResampledDesign, TrialDesign
from mnarflow.simulation.designs.distributions import Distribution, parse_distribution
from mnarflow.simulation.designs.visit_times import visit_times


def design_of(section: Mapping[str, Any]) -> TrialDesign:
    if ("arms" in section) == ("subjects" in section):
        raise InputError("design: give either `arms`, with a size for each, or `subjects`.")
    sizes = section.get("arms") or {NO_ARM: section["subjects"]}
    control = as_label(section.get("control", next(iter(sizes))))
    if control not in sizes:
        raise InputError(f"design.control: '{control}' is not an arm. {suggestion(control, sizes)}")
    sizes = {control: sizes[control]} | sizes
    visits = tuple(map(as_label, section.get("visits", ["1"])))
    check_size(DataSpec(file=Path("design")), int(sum(sizes.values())), len(visits))
    covariates: dict[str, Numeric | Factor] = {}
    for name, entry in section.get("covariates", {}).items():
        covariates[name] = _covariate(f"design.covariates.{name}", entry, covariates)
    if "baseline" in section and not isinstance(covariates.get(section["baseline"]), Numeric):
        raise InputError(
            f"design.baseline: '{section['baseline']}' is not a numeric covariate. "
            f"{suggestion(section['baseline'], covariates)}"
        )
    if section.get("randomise") == "clusters" and section.get("clusters", 0) < len(sizes):
        raise InputError("design.randomise: each arm needs a cluster. Raise design.clusters.")
    strata = listed(section["strata"]) if "strata" in section else None
    for name in strata or ():
        if not isinstance(covariates.get(name), Factor) or section.get("randomise") == "clusters":
            raise InputError(
                f"design.strata: subjects are randomised within the levels of {name}. Give it "
                "under design.covariates, as `{levels: {EU: 0.6, US: 0.4}}`, and randomise no "
                "clusters."
            )
    return TrialDesign(
        strata=strata,
        better=section.get("better"),
        transform=section.get("transform"),
        outcome=section.get("outcome", "y"),
        arms=tuple(sizes),
        sizes=tuple(map(int, sizes.values())),
        visits=visits,
        times=_times(section, visits),
        covariates=covariates,
        baseline=section.get("baseline"),
        exposure=parse_distribution(section["exposure"], "design.exposure")
        if "exposure" in section
        else None,
        clusters=int(section["clusters"]) if "clusters" in section else None,
        randomise=section.get("randomise", "subjects"),
        planned_exposure=section.get("planned_exposure"),
        follow_up=_follow_up(section),
        jitter=float(section.get("jitter", 0)),
        withdrawal=_withdrawal(section, tuple(sizes), len(visits)),
    )


def _follow_up(section: Mapping[str, Any]) -> Distribution | float | None:
    if "follow_up" not in section:
        if "jitter" in section:
            raise InputError("design.jitter moves each subject's own times. Add `follow_up`.")
        return None
    for key in section.keys() & {"clusters", "exposure", "planned_exposure"}:
        raise InputError(f"design.{key} does not go with `follow_up`. Remove one of them.")
    end = section["follow_up"]
    return parse_distribution(end, "design.follow_up") if isinstance(end, str) else float(end)


def _times(section: Mapping[str, Any], visits: tuple[str, ...]) -> tuple[float, ...]:
    if "times" not in section:
        return tuple(visit_times(visits).values())
    times = {as_label(visit): float(time) for visit, time in section["times"].items()}
    for visit in set(visits) - times.keys():
        raise InputError(f"design.times: the visit {visit} has none. {suggestion(visit, times)}")
    return tuple(times[visit] for visit in visits)


def _withdrawal(
    section: Mapping[str, Any], arms: tuple[str, ...], visits: int
) -> tuple[float, ...]:
    if ("planned_exposure" in section) != ("withdrawal" in section):
        raise InputError("design: `planned_exposure` and `withdrawal` go together. Give both.")
    if "withdrawal" not in section:
        return ()
    if visits > 1 or "exposure" in section:
        raise InputError(
            "design.planned_exposure is for one time to an event, or one count of events. "
            "Remove `visits` and `exposure`."
        )
    shares = section["withdrawal"]
    if not isinstance(shares, Mapping):
        return (shares,) * len(arms)
    if set(shares) != set(arms):
        raise InputError(f"design.withdrawal: give a share for each of {', '.join(arms)}.")
    return tuple(shares[arm] for arm in arms)


def _covariate(key: str, entry: Any, earlier: Mapping[str, Any]) -> Numeric | Factor:
    entry = {"distribution": entry} if isinstance(entry, str) else entry
    if ("levels" in entry) == ("distribution" in entry):
        raise InputError(f"{key}: give either `distribution` or `levels`.")
    if "levels" in entry:
        return Factor(tuple(entry["levels"]), tuple(entry["levels"].values()))
    for name in entry.get("depends_on", {}):
        if name not in earlier:
            raise InputError(f"{key}.depends_on: '{name}' is not a covariate above it. Move it up.")
    return Numeric(parse_distribution(entry["distribution"], key), entry.get("depends_on", {}))


def resampled_design(panel: Panel, section: Mapping[str, Any]) -> ResampledDesign:
    if panel.follow_up is not None or panel.measurements is not None:
        raise InputError(
            "truth.posterior: that trial does not show when those who had an event would have been "
            "censored. State a `design`, and `truth.values` from its parameters.csv."
        )
    for key in section.keys() - {"arms", "subjects", "better"}:
        raise InputError(
            f"design.{key}: with truth.posterior the design is that trial's. Give only sizes."
        )
    sizes = np.bincount(panel.arm)
    if "subjects" in section:
        sizes = np.maximum(np.round(sizes * section["subjects"] / sizes.sum()), 1)
    for arm, size in section.get("arms", {}).items():
        if arm not in panel.arms:
            raise InputError(
                f"design.arms: '{arm}' is not an arm of the fit. {suggestion(arm, panel.arms)}"
            )
        sizes[panel.arms.index(arm)] = size
    check_size(DataSpec(file=Path("design")), int(sizes.sum()), len(panel.visits))
    # Its events were those of its own outcomes, which are drawn afresh.
    panel = replace(panel, events={}, set_aside=None, better=section.get("better", panel.better))
    return ResampledDesign(panel, tuple(map(int, sizes)))
