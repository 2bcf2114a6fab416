"""Models that cannot answer the question, and what a reader must be warned of in others."""

import numpy as np

from mnarflow.analysis.regressions.regression import FEW_EVENTS
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.errors import InputError
from mnarflow.core.findings import Finding, cautions_of
from mnarflow.core.phrases import listing
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.data.transform import scale_cautions
from mnarflow.kernels.codes import IDENTITY
from mnarflow.model.clusters import (
    ignored_clusters,
    is_stratum_uneven,
    lacking_strata,
    size_bears_on_outcome,
)
from mnarflow.model.formula import columns_named, dropped_powers, parse_formula
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.stepped import choose_cuts
from mnarflow.model.missingness.part import Part
from mnarflow.model.missingness.rows import term_value

_CELLS_NAMED = 4


def refuse_unanswerable(model: JointModel) -> None:
    for reason in _unanswerable(model):
        raise InputError(reason)


def model_cautions(model: JointModel) -> list[Finding]:
    """A fit stored by an earlier release may be one that is refused today, and says so here."""
    formulas = [*_outcome_formulas(model), *model.spec.missingness.formulas.values()]
    powers = [
        f"In a formula `{written}` is the same as `{term}`, so no power is fitted. For a square "
        f"write `{term} + square({term})`."
        for text in formulas
        for written, term in dropped_powers(text)
    ]
    return cautions_of(
        unanswerable=_unanswerable(model),
        transformed=scale_cautions(model.panel.transform, model.panel.outcome_name),
        after_randomisation=_after_randomisation(model),
        no_power=dict.fromkeys(powers),
        imbalance=_imbalance(model),
        no_cluster_effects=_no_cluster_effects(model),
        new_cluster=_means_of_a_new_cluster(model),
        no_strata=_no_strata(model),
        lost_term=_lost_terms(model),
        few_events=_few_events(model),
        smoothed_step=_smoothed_steps(model),
    )


def _outcome_formulas(model: JointModel) -> list[str]:
    outcome = model.spec.outcome
    return [text for text in (outcome.mean, outcome.zero, outcome.random) if text is not None]


def _unanswerable(model: JointModel) -> list[str]:
    outcome, reasons = model.spec.outcome, []
    named = [
        name for text in (outcome.mean, outcome.zero or "1") for name in parse_formula(text).names
    ]
    if len(model.panel.arms) > 1 and "arm" not in (*named, outcome.hazard_by):
        reasons.append(
            f"outcomes.{outcome.name}.mean has no `arm`, so the model cannot compare the arms. "
            "Write `arm` itself and not columns made from it, as in visit * (arm + baseline), with "
            "the baseline as a covariate and not a visit. To compare no arms, leave out data.arm."
        )
    reasons += [
        f"outcomes.{outcome.name}.mean lacks the stratum {name}, between whose levels the arms' "
        "shares differ, so it would confound the two. Add it as a factor."
        for name in lacking_strata(model.outcome)
        if is_stratum_uneven(model.panel, name)
    ]
    levels = np.array(model.outcome.scale.levels)
    if not levels.size:
        return reasons
    for part in model.missingness.parts:
        reasons += [
            f"missingness.{model.spec.missingness.name}.{part.name}: {name} has one value with or "
            "without the event, as the outcome is 0 or 1. Write y, or prev, in its place."
            for name in _constant_terms(part, levels)
        ]
    return reasons


def _constant_terms(part: Part, levels: Floats) -> list[str]:
    names = []
    for name, term in zip(part.design.names, part.value_terms, strict=True):
        if term is not None and term.function != IDENTITY:
            knot = part.medians.max() if term.knot is None else term.knot
            if np.ptp(term_value(term.function, levels, knot)) == 0:
                names.append(name)
    return names


def _after_randomisation(model: JointModel) -> list[str]:
    outcome, panel, cautions = model.spec.outcome, model.panel, []
    for name in columns_named([outcome.mean, outcome.zero]):
        if name in panel.covariates and (sign := _sign_of_later_origin(name, panel)):
            cautions.append(
                f"{name} {sign}, so it may have been measured after randomisation. The model's "
                "effect holds it fixed, and is not the effect of the treatment if the treatment "
                "can change it. Take it out of the outcome model, or use its baseline value."
            )
    return cautions


def _sign_of_later_origin(name: str, panel: Panel) -> str | None:
    values = panel.covariates[name].values
    if values.ndim > 1:
        # What moves alike for everyone, such as age or a mark of the visit, is known in advance.
        moves = values - values[:, :1]
        alike = np.allclose(moves, moves[:1], atol=1e-9 * np.abs(values).max())
        return None if alike else "changes within subjects"
    among_dropouts, among_rest = (set(values[panel.dropped_out == left]) for left in (True, False))
    has_few_levels = len(among_dropouts | among_rest) <= len(panel.visits) + 1
    enough = min(panel.dropped_out.sum(), (~panel.dropped_out).sum()) >= FEW_EVENTS
    separates = has_few_levels and enough and not among_dropouts & among_rest
    return "tells the dropouts from the completers exactly" if separates else None


def _imbalance(model: JointModel) -> list[str]:
    outcome = model.spec.outcome
    covariates = set(columns_named([outcome.mean, outcome.zero])) & set(model.panel.covariates)
    if outcome.standardise != "by_arm" or not covariates or len(model.panel.arms) < 2:
        return []
    return [
        "With `standardise: by_arm` a contrast includes the arms' chance difference in covariates, "
        "and its interval takes that as known. It is no test of the treatment: for one, remove the "
        "key."
    ]


def _no_cluster_effects(model: JointModel) -> list[str]:
    if reason := ignored_clusters(model.outcome):
        return [f"The model has `cluster_effects: false`, and {reason}. It is no test of the arms."]
    return []


def _means_of_a_new_cluster(model: JointModel) -> list[str]:
    """The arms' means are over cluster effects, and so take no account of the clusters' sizes."""
    panel, outcome = model.panel, model.outcome
    if outcome.cluster_first < 0 or not size_bears_on_outcome(panel):
        return []
    caution = (
        "The model's arm means and their contrast are those of a new cluster, with every cluster "
        "counting alike. Before any covariates, the large clusters' outcomes differ from the small "
        "ones', so the means of this trial's subjects, and the effect on them, may be quite "
        "different."
    )
    if response_of(panel, outcome.scale).why_cannot_impute(outcome) is None:
        caution += " For those, read a sensitivity analysis with `method: mar`."
    return [caution]


def _no_strata(model: JointModel) -> list[str]:
    if lacking := lacking_strata(model.outcome):
        return [
            f"The trial was randomised within {listing(lacking)}, which the mean does not have as "
            "a factor. Its own intervals may be wider than they need be. Add that to the mean."
        ]
    return []


def _lost_terms(model: JointModel) -> list[str]:
    return [
        f"{name} cannot vary in these data, so the {part.name} model is fitted without it. Check "
        "any number in it against the outcome's range."
        for part in model.missingness.parts
        for column, name in enumerate(part.design.names)
        if part.is_latent(column)
        and part.coefficients
        and all(coefficient.column != column for coefficient in part.coefficients)
    ]


def _few_events(model: JointModel) -> list[str]:
    cells = response_of(model.panel, model.outcome.scale).few_events(model.outcome)
    if not cells:
        return []
    more = f"; and {len(cells) - _CELLS_NAMED} more" if len(cells) > _CELLS_NAMED else ""
    return [
        f"Few events: {'; '.join(cells[:_CELLS_NAMED])}{more}. Estimates there, and ratios most of "
        "all, depend on the prior. Read the intervals, and state a prior if you know better."
    ]


def _smoothed_steps(model: JointModel) -> list[str]:
    count = choose_cuts(model.rows)[1] if model.outcome.scale.is_linear else 0
    if not count:
        return []
    return [
        f"high() reads so many missing values of {count} of the subjects that its step is smoothed "
        "for some, which can move the estimates by more than the stated error of integration. "
        "`dropout` in place of `sequential`, or y in place of high(y), avoids that."
    ]


def start_cautions(model: JointModel) -> list[str]:
    """For an analysis that is measured from MAR."""
    if not model.is_mnar:
        return []
    return [
        f"The analysis starts from {model.spec.id}, which is MNAR: its missingness model reads an "
        "earlier outcome that was not observed. Start from an ignorable model to measure from MAR."
    ]
