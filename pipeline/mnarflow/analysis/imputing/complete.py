"""Step 2: complete the data once for each draw, under an assumption about the missing values.

Every assumption starts from the same completion by the model, and changes its latent values. So
all scenarios share their random numbers, and differ by their assumptions alone.
"""

from dataclasses import replace

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.baseline_return import among_survivors, baseline_shift
from mnarflow.analysis.imputing.draws import ImputingDraws, take_draws
from mnarflow.analysis.imputing.events import NOT_IMPUTED, STRATEGIES, Events
from mnarflow.analysis.imputing.reference import reference_latent, reference_predictors
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.imputing.sets import CompletedSets, sets_of
from mnarflow.analysis.imputing.spec import AnalysisSpec, DeltaSpec
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.model.missingness.rows import Rows


def refuse_unknown_means(outcome: Outcome) -> None:
    """An analysis can pass over such a visit, but whole sets would have made-up values there."""
    for visit in outcome.uncompared:
        raise InputError(
            f"the model cannot estimate the arms' means at visit {visit}, so it cannot complete "
            "the data there. Leave that visit out of data.visits."
        )


def complete_by_model(draws: ImputingDraws, purpose: str = "sensitivity") -> CompletedSets:
    """Under the fitted model's own assumption. `purpose` names the stream of random numbers."""
    refuse_unknown_means(draws.model.outcome)
    return complete_batch(draws, draws.values, draws.fit.job.rng(purpose))


def complete_batch(draws: ImputingDraws, values: Floats, rng: np.random.Generator) -> CompletedSets:
    """One set for each row of `values`, which are some of the draws'."""
    outcome, level = draws.model.outcome, draws.fit.level
    completion = draws.model.complete(values, rng, level)
    return sets_of(outcome, values, completion, outcome.panel.observed, rng, level)


def assume(
    sets: CompletedSets,
    spec: AnalysisSpec,
    panel: Panel | None = None,
    question: Question | None = None,
) -> CompletedSets:
    """Change sets completed under MAR to the analysis's method and its events' strategies.

    `panel` says who dropped out and when, if the outcome model's own does not. A return to
    baseline is within the subgroups of any `question`.
    """
    outcome, panel = sets.outcome, panel or sets.outcome.panel
    events = spec.all_events(panel)
    redrawn = events.reference_based(panel) & ~sets.known
    latent = reference_latent(outcome, sets.values, sets.latent, events, redrawn)
    copied = redrawn & ((events.strategy == "copy_reference") & (panel.arm > 0))[:, None]
    if copied.any() and not outcome.scale.is_linear:
        latent[:, copied] = _as_if_in_control(sets, copied)
    changed = replace(
        sets,
        latent=latent,
        others=reference_predictors(outcome, sets.values, sets.others, events, redrawn),
    )
    y, composite = sets.y.copy(), events.cells(panel, "composite")
    y[:, redrawn] = changed.observe(redrawn)
    included = ~events.cells(panel, "while_alive")
    if (returned := events.cells(panel, RETURN_TO_BASELINE) & ~sets.known).any():
        alive = among_survivors(included, spec, question)
        shift = returned * baseline_shift(y, outcome, alive, spec, sets.counts, question)
        y, latent = y + shift, latent + shift
    y[:, composite] = events.worst  # Only now, as it is no outcome for an arm's mean to include.
    assumed = replace(
        changed,
        y=y,
        latent=latent,
        known=sets.known | composite,
        included=included,
        steps=delta_steps(panel, events, spec.deltas),
    )
    return assumed if spec.change is None else spec.change(assumed)


def _as_if_in_control(sets: CompletedSets, cells: Bools) -> Floats:
    """The latent values (set, cell) of some cells, had their subjects always been in control.

    The earlier latent values are not observed. Those drawn under a subject's own arm would carry
    its effect forward, so they are drawn again, given the observed outcomes.
    """
    outcome, subjects = sets.outcome, np.flatnonzero(cells.any(axis=1))
    data = outcome.cells_under(0).with_y(np.where(sets.known, sets.y[0], np.nan)).take(subjects)
    no_rows = Rows.none(data.y.shape, len(outcome.parameters))
    likelihood = outcome.likelihood(data, no_rows, "draw", sets.level)
    shape = (len(sets.values), 1, subjects.size, likelihood.uniforms)
    uniforms = np.random.default_rng(sets.seed).uniform(1e-16, 1, shape)
    completion = likelihood.complete(sets.values, np.arange(subjects.size), uniforms)
    return completion.latent[:, 0][:, cells[subjects]]


def delta_steps(panel: Panel, events: Events, spec: DeltaSpec) -> Floats:
    after = panel.after_dropout | (events.cells(panel, *STRATEGIES) & ~panel.observed)
    shifted = (after | (panel.gaps & spec.gaps)) & ~events.cells(panel, *NOT_IMPUTED)
    if spec.reasons is not None:
        concerned = events.cells_with(panel, spec.reasons)
        if events.declared is not None:  # With or without a way of its own.
            after = concerned & ~panel.observed
            shifted = after & ~events.cells(panel, *NOT_IMPUTED)
        shifted &= concerned
    return shifted * (np.maximum(np.cumsum(after, axis=1), 1) if spec.accumulate else 1.0)


def gaps_filled(fit: Fit, m: int) -> Floats:
    """(set, subject, visit), with dropout left missing."""
    sets = complete_by_model(take_draws(fit, m), "imputation")
    return np.where(fit.panel.after_dropout, np.nan, sets.y)
