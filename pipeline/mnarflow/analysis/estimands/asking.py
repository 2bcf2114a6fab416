"""Put an estimand to one trial, and refuse what cannot be asked of it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mnarflow.analysis.estimands.deaths import deaths_asked, worst_asked
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimands.responder import Responder, rule_columns
from mnarflow.analysis.estimands.strategies import (
    cells_asked,
    composite_cells,
    refuse_unknown_events,
    weights_on_treatment,
)
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.measures import (
    CONTRASTS,
    MANTEL_HAENSZEL,
    ON_REQUEST,
    RANKED,
    RATIO,
    RISK_DIFFERENCE,
    Contrast,
)
from mnarflow.core.terms import STATED
from mnarflow.core.thresholds import LEAST_SHOWN
from mnarflow.core.types import Floats, Ints
from mnarflow.data.history.status import time_label
from mnarflow.data.panel import Panel
from mnarflow.data.visits.own_times import at_times
from mnarflow.model.families.scales import TIME, Scale
from mnarflow.results.criteria import Criteria

_MOST_SUBGROUPS = 20
_OPPOSITE = {"higher": "lower", "lower": "higher", None: None}


def columns_asked(spec: EstimandSpec) -> list[str]:
    """The data's columns that an estimand reads."""
    with located(f"estimands.{spec.name}.responder"):
        named = rule_columns(spec.responder) if spec.responder else []
    return [*named, spec.by] if spec.by else named


def question_of(spec: EstimandSpec, panel: Panel, scale: Scale, first_visit: int = 0) -> Question:
    """A margin is taken to be on the `scale` of the first model, unless `measure` says.

    `first_visit` is the position of the first that follows the baseline.
    """
    times: tuple[float, ...] = ()
    if panel.measurements is not None and spec.until is not None:
        times = (0.0, spec.until) if spec.slope else (spec.until,)
        panel = at_times(panel, times)
    with located(f"estimands.{spec.name}"):
        refuse_unknown_events(spec, panel)
        _check_measure(spec, panel)
        weights = visit_weights(spec, panel)
        labels = tuple(panel.visits[t] for t in weights)
        question = replace(Question.at_visit(panel, max(weights)), spec=spec, weights=weights)
        question = replace(question, visit=", ".join(labels), of_visits=labels, times=times)
        if scale is TIME:
            question = replace(question, visit=time_label(spec.until) if spec.until else "any time")
        question = with_strategies(question, panel, first_visit)
        if spec.contrast is not None:
            question = replace(question, contrasts={STATED: _arm_weights(spec.contrast, panel)})
        if spec.by is not None:
            group, subgroups = subgroups_of(spec.by, panel)
            question = replace(question, group=group, subgroups=subgroups)
        if spec.responder is not None:
            if panel.transform is not None and question.combines_visits:
                raise InputError(
                    "responder: the rule reads the outcome as recorded, and under data.transform "
                    "an average of visits is not on that scale. Name one visit."
                )
            responder = Responder.of(spec.responder, panel)
            question = replace(question, responder=responder, met_by=responder.met_by(panel.y))
        if spec.order and (
            spec.multiplicity != "sequence" or {*spec.order} != {*question.contrasts}
        ):
            raise InputError(
                f"order: it lists each of {', '.join(question.contrasts)}, and goes with "
                "`multiplicity: sequence`."
            )
        if spec.multiplicity == "sequence" and len(question.contrasts) > 1 and not spec.order:
            raise InputError(
                "a `sequence` tests the arms in an order that the plan must state. Give it, as in "
                f"`order: [{', '.join(reversed(list(question.contrasts)))}]`."
            )
        better = spec.better or _better(question, panel)
        if better is None and spec.responder and _has_failures(spec):
            raise InputError(
                "responder: the rule is met by neither the higher outcomes nor the lower, so it "
                "is not known which side a failure is on. Give the estimand `better: higher` if "
                "meeting it is good, and `better: lower` if not."
            )
        falls = _falls_as_outcomes_rise(spec, scale, better)
        deaths = deaths_asked(spec, panel, question.visits[-1])
        is_lost = (
            panel.withdrew
            if panel.planned_exposure is not None
            else panel.after_dropout[:, question.visits[-1]]
        )
        if panel.set_aside is not None:  # They were seen.
            is_lost = is_lost & ~panel.set_aside[:, question.visits[-1] :].any(axis=1)
        return replace(
            question,
            criteria=_criteria(spec, question.scale(scale), _OPPOSITE[better] if falls else better),
            delta_sign=-scale.delta_sign if falls else scale.delta_sign,
            deaths=deaths,
            lost_alive=int((is_lost & ~panel.after_death[:, question.visits[-1]]).sum()),
            sparse=_sparse_cells(question, panel),
        )


def _falls_as_outcomes_rise(spec: EstimandSpec, scale: Scale, better: str | None) -> bool:
    """`better` is said of the outcome, and a measure may run the other way."""
    if spec.measure not in RANKED:
        return CONTRASTS.get(spec.measure or "") in scale.falling
    if better is None:
        raise InputError(
            f"measure: {spec.measure} asks who fares better. Say whether higher or lower outcomes "
            "do, under data.better."
        )
    return better == "lower"


def _check_measure(spec: EstimandSpec, panel: Panel) -> None:
    if spec.measure == RATIO.name and panel.transform != "log":
        raise InputError(
            "measure: `ratio` is of geometric means, which need `transform: log` under data. For "
            "risks write risk_ratio, and for counts rate_ratio."
        )
    if spec.measure == MANTEL_HAENSZEL.name and panel.strata is None:
        raise InputError("measure: mantel_haenszel is by strata. Name them under data.strata.")
    if CONTRASTS.get(spec.measure or "") in ON_REQUEST and len(panel.arms) == 1:
        raise InputError(f"measure: {spec.measure} compares arms, and there is one. Remove it.")


def visit_weights(spec: EstimandSpec, panel: Panel) -> dict[int, float]:
    """By position."""
    default = dict.fromkeys(panel.visits if spec.slope else panel.visits[-1:], 1.0)
    given = _weights("visits", spec.visits or default, panel.visits)
    if not (chosen := np.flatnonzero(given)).size:
        raise InputError("visits: every weight is 0. Give some visit a weight.")
    weights = given[chosen] / given.sum()
    if spec.slope:
        times = panel.times[chosen]
        if times.size < 2 or not (np.diff(times) > 0).all():
            raise InputError(
                "slope: it needs two or more visits, whose times rise. List them under `visits`, "
                "and give any times that their labels lack under data.times."
            )
        weights = (times - times.mean()) / ((times - times.mean()) ** 2).sum()
    return dict(zip(chosen.tolist(), weights.tolist(), strict=True))


def with_strategies(question: Question, panel: Panel, first_visit: int) -> Question:
    """Those for events other than death, and any that ends the time asked about."""
    spec, last = question.spec, question.visits[-1]
    if (failed := composite_cells(spec, panel))[:, last].any():
        question = replace(question, failed=failed, worst=worst_asked(spec, panel))
    if (asked := cells_asked(spec, panel))[:, last].all():
        return question
    by_subject = weights_on_treatment(asked, question.weights, first_visit)
    visits = sorted({last, *np.flatnonzero(by_subject.any(axis=0)).tolist()})
    shares = dict(zip(visits, by_subject[:, visits].mean(axis=0).tolist(), strict=True))
    return replace(question, weights=shares, subject_weights=by_subject[:, visits])


def _has_failures(spec: EstimandSpec) -> bool:
    return spec.dropouts == "non_responders" or "composite" in spec.strategies.values()


def _sparse_cells(question: Question, panel: Panel) -> tuple[tuple[str, str], ...]:
    if question.spec.by is None:
        return ()
    cells = [(subgroup, arm) for subgroup in question.subgroups for arm in panel.arms]
    seen = np.bincount(
        question.cells(panel.arm), panel.observed[:, question.visits[-1]], len(cells)
    )
    sparse = tuple(cell for cell, count in zip(cells, seen, strict=True) if count < LEAST_SHOWN)
    if sparse and len(panel.arms) == 1:
        raise InputError(
            f"by: under {LEAST_SHOWN} subjects have the outcome where {question.spec.by} is "
            f"'{sparse[0][0]}', so their mean would give it away. Merge that level with another."
        )
    return sparse


def _better(question: Question, panel: Panel) -> str | None:
    """More responders are better, unless the rule is met by the worse outcomes, as a relapse is."""
    if question.responder is None:
        return panel.better
    if question.met_by is None:  # A band of outcomes may be good or bad.
        return None
    return "lower" if panel.better and question.met_by != panel.better else "higher"


def _weights(key: str, given: Mapping[str, float], labels: tuple[str, ...]) -> Floats:
    for label in given:
        if label not in labels:
            raise InputError(f"{key}: there is no '{label}'. {suggestion(label, labels)}")
    return np.array([given.get(label, 0.0) for label in labels], float)


def _arm_weights(given: Mapping[str, float], panel: Panel) -> Floats:
    weights = _weights("contrast", given, panel.arms)
    gain, loss = weights[weights > 0].sum(), -weights[weights < 0].sum()
    if not gain or abs(gain - loss) > 0.011 * gain:
        raise InputError(
            f"contrast: the weights sum to {weights.sum():g}, and a contrast's sum to 0, as in "
            "{Low: 0.5, High: 0.5, Placebo: -1}."
        )
    # Thirds written as 0.333 would otherwise leave a share of the overall mean in the contrast.
    exact = np.where(weights > 0, weights / gain, weights / loss)
    return exact * min(gain, loss, key=lambda total: abs(total - round(total)))


def subgroups_of(name: str, panel: Panel) -> tuple[Ints, tuple[str, ...]]:
    if name not in panel.covariates:
        raise InputError(f"by: there is no column '{name}'. {suggestion(name, panel.covariates)}")
    column = panel.covariates[name]
    codes, group = np.unique(column.values, return_inverse=True)
    if column.values.ndim > 1 or not 1 < codes.size <= _MOST_SUBGROUPS:
        raise InputError(
            f"by: {name} must have one value for each subject, and from 2 to {_MOST_SUBGROUPS} "
            "values in all. Make a column of groups from its baseline value."
        )
    labels = tuple(column.levels[int(c)] if column.levels else f"{c:.12g}" for c in codes)
    for k, arm in np.ndindex(codes.size, len(panel.arms)):
        if not panel.has_outcome[(group == k) & (panel.arm == arm)].any():
            raise InputError(
                f"by: arm {panel.arms[arm]} has no outcome where {name} is '{labels[k]}'. Merge "
                "that level with another."
            )
    return group, labels


def _measure_of_margin(spec: EstimandSpec, scale: Scale) -> Contrast:
    size = max(map(abs, spec.margin))
    contrasts = scale.contrasts_for(spec.measure)
    named = [each for each in contrasts if spec.measure in (None, each.name)]
    if not named and not (stated := CONTRASTS[str(spec.measure)]).of_means:
        if not stated.takes_margin:
            raise InputError(f"margin: {spec.measure} takes none. Remove it, or change `measure`.")
        named = [stated]
    named = [each for each in named if size < each.largest]
    if spec.measure is None and len(scale.contrasts) > 1:
        # Unnamed, it must be of a size that is usual for one measure alone.
        named = [each for each in named if (1 < size <= 2 if each.is_ratio else size <= 0.3)]
    if not named and spec.measure == RISK_DIFFERENCE.name:
        raise InputError("margin: that of a risk difference is a proportion, such as 0.1.")
    if not named:
        raise InputError(
            f"margin: say under `measure` which of {', '.join(c.name for c in scale.contrasts)} "
            "it is of. That of a risk difference is a proportion, such as 0.1."
        )
    return named[0]


def _criteria(spec: EstimandSpec, scale: Scale, better: str | None) -> Criteria:
    criteria = Criteria(spec.level, spec.measure, (), better, spec.multiplicity, spec.order)
    if spec.multiplicity == "dunnett" and len(spec.margin) == 2:
        raise InputError("Dunnett's test is not one of equivalence. Use holm or bonferroni.")
    if not spec.margin:
        return criteria
    contrast = _measure_of_margin(spec, scale)
    null = contrast.null
    if contrast.is_ratio and min(spec.margin) <= 0:
        raise InputError(f"margin: that of the {contrast.words} is a ratio, such as 1.25.")
    if len(spec.margin) == 2:
        if not spec.margin[0] < null < spec.margin[1]:
            raise InputError(
                f"margin: limits of equivalence lie either side of {null:g}, in order."
            )
        return replace(criteria, measure=contrast.name, nulls=spec.margin)
    if better is None:
        raise InputError("margin: say which direction is a benefit, under data.better.")
    (margin,) = spec.margin
    # Of 0.8 and 1.25, or of −2 and 2, only one is worse. It may be written as that limit itself.
    if margin < null and better == "lower":
        raise InputError(
            f"margin: it is how much worse the treated arm may be, so it is above {null:g}."
        )
    size = abs(float(contrast.pooled_on.of(margin)))
    limit = float(contrast.pooled_on.inverse(size if better == "lower" else -size))
    return replace(criteria, measure=contrast.name, nulls=(float(f"{limit:.12g}"),))
