"""From a model's draws to the groups and attributes of its `posterior.nc`."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mnarflow.config.spec import recorded
from mnarflow.core.measures import PROBABILITY
from mnarflow.core.package import __version__
from mnarflow.core.phrases import percentage
from mnarflow.core.thresholds import MAX_RHAT
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.data.stored_panel import panel_dataset
from mnarflow.inference.diagnostics import STATISTICS
from mnarflow.inference.job import ALIGNED, LENGTHENED, SPLIT, WIDENED, Job, digest, fit_hash
from mnarflow.inference.mcmc.chains import ChainSegment, Setup, named_statistics
from mnarflow.inference.mcmc.convergence import Convergence, judge
from mnarflow.inference.mcmc.modes import MAX_INTEGRATION_SHIFT
from mnarflow.inference.posterior import FORMAT_VERSION, Fit
from mnarflow.model.joint import JointModel
from mnarflow.model.parameters import CLUSTER

STORED_IMPUTATIONS = 100
MAX_STORED_VALUES = 2_000_000

Quantities = dict[str, tuple[dict[str, list[str]], Floats]]
"""By variable: its coordinates, and its draws (chain, draw, ...)."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Each array is (chain, draw, ...). `named_statistics` reads the columns of `statistics`.

    `arm_means` are the outcome's `arm_summaries`.
    """

    reported: Floats
    arm_means: Floats
    statistics: Floats

    @classmethod
    def of(cls, segments: list[ChainSegment]) -> "Draws":
        names = ("draws", "arm_means", "statistics")
        return cls(*(np.stack([getattr(s, name) for s in segments]) for name in names))

    @classmethod
    def join(cls, pieces: list["Draws"]) -> "Draws":
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return cls(*(np.concatenate(column, axis=1) for column in columns))


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """What sampling ended with. It was `lengthened` if the tails alone asked for more draws."""

    draws: Draws
    convergence: Convergence
    setup: Setup
    step: float
    lengthened: bool
    was_split: bool


def quantities(model: JointModel, draws: Draws) -> Quantities:
    named = dict(zip(model.parameters.keys, np.moveaxis(draws.reported, -1, 0), strict=True))
    named |= model.outcome.derived(draws.reported)
    result: Quantities = {}
    for part, variable in (model.spec.part_variables | {CLUSTER: CLUSTER}).items():
        if names := [name for its_part, name in named if its_part == part]:
            stacked = np.stack([named[part, name] for name in names], axis=-1)
            result[variable] = ({f"{variable}_term": names}, stacked)
    arms, compared_at = list(model.panel.arms), model.outcome.compared
    visits = np.array(model.panel.visits)[compared_at].tolist()
    scale, summaries = model.outcome.scale, draws.arm_means[:, :, :, compared_at]
    means = summaries @ scale.scores if scale.is_ordinal else summaries
    result["arm_mean"] = ({"arm": arms, "visit": visits}, means)
    if len(arms) > 1:
        for measure in (*scale.contrasts, *scale.rank_contrasts):
            compared = summaries if measure in scale.rank_contrasts else means
            values = measure.of(compared[:, :, 1:], compared[:, :, :1])
            result[measure.name] = ({"treated_arm": arms[1:], "visit": visits}, values)
    if scale.is_ordinal:
        categories = list(model.panel.categories or ())
        result[PROBABILITY] = ({"arm": arms, "visit": visits, "category": categories}, summaries)
    return result


def check_draws(job: Job, draws: Draws) -> Convergence:
    variables = quantities(job.model, draws).items()
    return judge({name: array for name, (_, array) in variables if name != CLUSTER}, job.sampler)


def assemble(job: Job, run: FinishedRun, with_imputed: bool) -> Fit:
    draws, convergence, setup = run.draws, run.convergence, run.setup
    model, (chains, count) = job.model, draws.reported.shape[:2]
    checks, converged = convergence.diagnostics, convergence.is_met(job.sampler)
    assert checks is not None
    ingredients = job.ingredients | (LENGTHENED if run.lengthened else {})
    ingredients |= WIDENED if setup.search_widened else {}
    ingredients |= ALIGNED if len(setup.modes) > 1 else {}
    ingredients |= SPLIT if run.was_split else {}
    axes = {"chain": np.arange(chains), "draw": np.arange(count)}
    coords: dict[str, Any] = {}
    posterior, diagnostics, at = {}, {}, 0
    for name, (dimensions, array) in quantities(model, draws).items():
        coords |= dimensions
        posterior[name] = (("chain", "draw", *dimensions), array)
        if name != CLUSTER:
            size = array[0, 0].size
            table = checks[:, at : at + size].reshape(3, *array.shape[2:])
            diagnostics[name] = (("statistic", *dimensions), table)
            at += size
    paths = named_statistics(draws.statistics)
    statistics = {
        "lp": paths.lp,
        "acceptance_rate": paths.acceptance_rate,
        "n_steps": paths.n_steps.astype(np.int32),
        "diverging": paths.diverging.astype(bool),
    }
    coords_reported = {dim: labels for dim, labels in coords.items() if dim != f"{CLUSTER}_term"}
    groups = {
        "posterior": xr.Dataset(posterior, axes | coords),
        "sample_stats": xr.Dataset(
            {k: (("chain", "draw"), v) for k, v in statistics.items()}, axes
        ),
        "diagnostics": xr.Dataset(diagnostics, {"statistic": list(STATISTICS)} | coords_reported),
        "observed_data": panel_dataset(job.panel),
    }
    if with_imputed:
        groups |= imputed_group(job, draws.reported, setup.level)
    ess, rhat = convergence.ess, convergence.rhat
    warnings = _warnings(job, draws, setup)
    if not converged:
        warnings.insert(
            0,
            f"Not converged at the cap of {count:,} draws a chain: the smallest effective sample "
            f"size is {ess:.0f} ({job.sampler.min_ess} asked), that of the tails is "
            f"{percentage(convergence.tails)} of what is asked, and the largest R-hat is "
            f"{rhat:.3f} (under {MAX_RHAT} asked). Do not rely on its numbers. Raise "
            "sampler.max_draws, or give weakly identified terms firmer priors.",
        )
    attrs = {
        "mnarflow_format": FORMAT_VERSION,
        "mnarflow_version": __version__,
        **labels(job),
        "fit_hash": fit_hash(ingredients),
        "fit_ingredients": json.dumps(ingredients),
        "data_hash": job.ingredients["data"],
        "trial_hash": trial_hash(job.panel),
        "column_hashes": json.dumps(job.panel.column_digests()),
        "response_hash": digest(
            [trial_hash(model.panel), model.outcome.scale.name, model.outcome.modelled.tolist()]
        ),
        "rows_hash": digest(model.missingness.modelled_events),
        "family_source": model.outcome.source,
        "seed": job.sampler.seed,
        "sampler": json.dumps(recorded(job.sampler)),
        "keep_all": int(job.keep_all),
        "subjects": len(job.panel.subjects),
        "converged": int(converged),
        "smallest_ess": float(ess),
        "largest_rhat": float(rhat),
        "tail_ess_share": convergence.tails,
        "quadrature_level": setup.level,
        "quadrature_error": setup.integration_error,
        "step_size": run.step,
        "warnings": json.dumps(warnings),
        "notes": json.dumps(model.notes),
        "equations": json.dumps(model.equations()),
        "priors": json.dumps(model.prior_table()),
    }
    return Fit({}, groups).changed(attrs)


def labels(job: Job) -> dict[str, Any]:
    """The attributes that name or class things, and so may change without a new fit."""
    return {
        "model_id": job.spec.id,
        "model_spec": json.dumps(job.spec.to_dict()),
        "outcome_name": job.panel.outcome_name,
        **({"transform": job.panel.transform} if job.panel.transform else {}),
        **({"dummy_arms": 1} if job.panel.dummy_arms else {}),
        **({} if job.panel.set_aside is None else {"set_aside": int(job.panel.set_aside.sum())}),
        **({"own_times": 1} if job.panel.measurements else {}),
        "better": job.panel.better or "unknown",
        "is_mnar": int(job.model.is_mnar),
        "schedule": json.dumps(_schedule(job.panel)),
    }


def _schedule(panel: Panel) -> dict[str, list[Any]]:
    schedule: dict[str, list[Any]] = {
        "visits": list(panel.visits),
        "times": [None if np.isnan(time) else float(time) for time in panel.times],
        "arm_sizes": np.bincount(panel.arm, minlength=len(panel.arms)).tolist(),
    }
    if panel.death is not None:
        by_arm = (panel.after_death[panel.arm == arm] for arm in range(len(panel.arms)))
        schedule["deaths"] = [dead.sum(axis=0).tolist() for dead in by_arm]
    return schedule


def trial_hash(panel: Panel) -> str:
    """A hash of the subjects, visits, arms and outcomes, which all fits to one trial share."""
    bare = Panel(panel.subjects, panel.visits, panel.times, panel.y, panel.arms, panel.arm)
    if (follow_up := panel.follow_up) is not None:
        bare = replace(bare, follow_up=follow_up._replace(planned=follow_up.time * np.nan))
    return replace(bare, measurements=panel.measurements).digest()


def imputed_group(job: Job, by_chain: Floats, level: int) -> dict[str, xr.Dataset]:
    """The group `imputed`, if any value is missing, from the draws (chain, draw, parameter)."""
    if job.panel.observed.all() or job.panel.measurements is not None:
        return {}
    subject, visit = np.nonzero(~job.panel.observed)
    reported = by_chain.reshape(-1, by_chain.shape[-1])
    count = min(STORED_IMPUTATIONS, max(MAX_STORED_VALUES // subject.size, 1), len(reported))
    chosen = np.arange(count) * len(reported) // count
    values = job.model.parameters.restore(reported[chosen])
    pieces = job.model.completions(values, job.rng("imputed"), level)
    y = np.concatenate([piece.y[:, subject, visit].astype(np.float32) for _, piece in pieces])
    chain, draw = np.divmod(chosen, by_chain.shape[1])
    coords = {
        "imputation": np.arange(1, count + 1),
        "cell": np.arange(subject.size),
        "from_chain": ("imputation", chain),
        "from_draw": ("imputation", draw),
        "cell_subject": ("cell", np.array(job.panel.subjects)[subject]),
        "cell_visit": ("cell", np.array(job.panel.visits)[visit]),
    }
    return {"imputed": xr.Dataset({"y": (("imputation", "cell"), y)}, coords)}


def _warnings(job: Job, draws: Draws, setup: Setup) -> list[str]:
    warnings = []
    for position in job.model.missingness.mnar_positions:
        positive = (draws.reported[..., position] > 0).mean(axis=1)
        if positive.min() < 0.1 and positive.max() > 0.9:
            name = job.model.parameters.all[position].name
            warnings.append(f"The chains disagree on the sign of {name}.")
    paths = named_statistics(draws.statistics)
    shares = np.bincount(paths.mode.astype(int).ravel()) / paths.mode.size
    if len(setup.modes) > 1 and (shares > 0.02).sum() > 1:
        warnings.append(
            f"The posterior has {(shares > 0.02).sum()} modes, so a mean and an interval describe "
            "it poorly. A grid of fixed values for the coefficient of y shows more."
        )
    if not setup.search_finished:
        warnings.append(
            "The search for modes did not finish, so the posterior may have modes that these "
            "draws miss. Use fewer coefficients of y, or fix them on a grid."
        )
    if (diverged := paths.diverging.mean()) > 0.01:
        warnings.append(
            f"{percentage(diverged)} of the sampler's paths diverged, so a tail of the posterior "
            "may be under-explored. Firmer priors usually help."
        )
    if setup.integration_error > 3 * MAX_INTEGRATION_SHIFT:
        warnings.append(
            "Even the finest numerical integration may move an estimate by "
            f"{setup.integration_error:.2f} posterior SDs."
        )
    return warnings
