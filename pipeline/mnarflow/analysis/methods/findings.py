"""What a reader is told of how a sensitivity analysis was done, and is warned about."""

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.answerable import subgroup_cautions
from mnarflow.analysis.estimands.strategies import earliest
from mnarflow.analysis.imputing.imputation_model import off_treatment_table, uses_off
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.methods.scenario_rows import ScenarioRows
from mnarflow.analysis.model_cautions import start_cautions
from mnarflow.analysis.regressions.mantel_haenszel import lone_strata
from mnarflow.analysis.regressions.pairwise_wins import unordered_deaths
from mnarflow.core.findings import Finding, Severity, cautions_of, notes_of
from mnarflow.core.measures import RANKED
from mnarflow.core.phrases import agreeing, counted, visit_name
from mnarflow.core.terms import FATES, NEVER_TIPS
from mnarflow.core.types import Bools
from mnarflow.data.panel import Panel
from mnarflow.model.formula import parse_formula
from mnarflow.results.analyses import Analysis
from mnarflow.results.cautions import limit_cautions, penalty_cautions

_MOST_RELATIVE_ERROR = 3.0
"""Of a mean count. Even an arm with no event has a standard error under 1.5 times its mean."""
_VARIANCES = {
    "robust": "Each set's variance allows the arms different spreads. An arm's mean is at the "
    "trial's own covariates, as an LS mean is.",
    "model": "Each set's variance is the regression's own, which takes the arms' spreads as equal. "
    "An arm's mean is at the trial's own covariates, as an LS mean is.",
}


def analysis_notes(scenarios: Scenarios) -> list[Finding]:
    spec, notes = scenarios.spec, {}
    if spec.rules and scenarios.variance == "information-anchored":
        notes["anchored"] = (
            "The variance is information-anchored, and so larger than the frequentist one."
        )
    if not scenarios.completes_visits:
        return [*scenarios.findings, *notes_of(anchored=notes.values())]
    if RETURN_TO_BASELINE in spec.strategies:
        notes["baseline"] = f"The baseline mean is {np.mean(np.asarray(spec.baseline)):.4g}."
    if not spec.is_frequentist:
        notes["variance"] = _VARIANCES[spec.variance]
    if spec.deaths is not None:
        who = counted(spec.deaths.after[:, -1].sum(), "subject")
        notes["deaths"] = (
            f"{who} died. In the results by visit, {FATES[str(spec.deaths.strategy)]}."
        )
    if any(each.failed is not None or each.subject_weights is not None for each in spec.questions):
        notes["by_visit"] = (
            "The results by visit impute the visits after a composite or while-on-treatment event "
            "as if it had not happened. Each estimand follows its own strategies."
        )
    if any(each.criteria.measure in RANKED for each in spec.questions):
        notes["ranked"] = (
            "Win odds and a net benefit compare every treated subject with every control. They "
            "have DeLong's variance, are pooled as log odds, and have "
            f"{'no' if spec.covariates is None else 'the listed'} covariates."
        )
    if spec.arms:
        notes["arms"] = (
            f"The method applies to {', '.join(spec.arms)}. Other dropouts are under MAR."
        )
    if spec.events and "mar" in spec.events.strategy and not uses_off(spec):
        notes["plain_policy"] = (
            "With no term for being off treatment in `impute_with`, a treatment policy is plain "
            "MAR: values missing after the event are imputed as if from all who were observed."
        )
    if spec.deltas.has_grid or spec.deltas.prior:
        how = "again at each visit" if spec.deltas.accumulate else "once to each value"
        notes["delta"] = (
            f"Delta is in {scenarios.outcome.latent_units}. It is added {how} after dropout, and "
            f"intermittent gaps are {'shifted too' if spec.deltas.gaps else 'not shifted'}."
        )
    return [
        *scenarios.findings,
        *(Finding(code, Severity.NOTE, "", text) for code, text in notes.items()),
    ]


def analysis_cautions(analysis: Analysis, rows: ScenarioRows, remedy: str) -> list[Finding]:
    """`remedy` is the estimator's, for too large a Monte Carlo error."""
    scenarios, spec, borderline = rows.scenarios, rows.scenarios.spec, []
    for question in rows.tipped:
        answers = analysis.estimates[analysis.estimates["estimand"] == question.name]
        # A grid crosses the boundary by design, so only its point of departure has to be settled.
        if answers["scenario"].nunique() > 1:
            borderline += limit_cautions(
                pd.DataFrame(rows.under_mar(question)), remedy, "under MAR "
            )
        else:
            borderline += limit_cautions(answers, remedy)
    of_events = spec.events.findings if spec.events else ()
    return [
        *cautions_of(mnar_start=start_cautions(scenarios.imputing.job.model)),
        *(each for each in of_events if each.severity is Severity.CAUTION),
        *cautions_of(
            few_retrieved=_few_retrieved(analysis.off_treatment),
            off_at_any_visit=_off_at_any_visit(scenarios),
            survivors=_survivors(rows),
            never_off=_never_off(scenarios),
            exploded=_exploded(analysis.rows) if scenarios.outcome.scale.is_overdispersed else (),
            subgroups=subgroup_cautions(rows.asked, scenarios.outcome, spec.impute_with),
            lone_strata=lone_strata(rows.asked, scenarios.panel),
            penalised=penalty_cautions(pd.concat([analysis.rows, analysis.estimates])),
            borderline=borderline,
            unordered=unordered_deaths(rows.asked, scenarios.panel),
            untried=_untried(analysis.tipping),
        ),
    ]


def _exploded(rows: pd.DataFrame) -> list[str]:
    """A poorly known coefficient, above all a lag's, makes some draws impute enormous counts."""
    means = rows[rows["measure"] == "mean"]
    wild = means[means["sd"] > _MOST_RELATIVE_ERROR * means["mean"]]
    cells = [f"{row.arm} at visit {row.visit}" for row in wild.itertuples()]
    if not cells:
        return []
    return [
        f"A few completed sets have enormous counts, which decide the mean of "
        f"{', '.join(dict.fromkeys(cells))}. Do not rely on it, or on its rate ratio. State firmer "
        "priors on the coefficients that the data say little about, such as the lag's."
    ]


def _off_at_any_visit(scenarios: Scenarios) -> list[str]:
    spec = scenarios.spec
    if spec.events is None or not uses_off(spec):
        return []
    visits = off_treatment_table(scenarios.panel, spec.events).query("observed > 0")["visit"]
    is_timed = {"visit", "time", "time_off"} & set(parse_formula(str(spec.impute_with)).names)
    if is_timed or visits.nunique() < 2:
        return []
    return [
        "`impute_with` gives being off treatment one effect at every visit, which is biased if the "
        "effect grows. Write `off * arm * visit` or, with few values, `off * arm * time`."
    ]


def _survivors(rows: ScenarioRows) -> list[str]:
    return [
        f"{question.name} averages over visits, so it leaves out all values of the "
        f"{counted(count, 'subject')} whom while_alive removes from any of them. It compares "
        "survivors."
        for question in rows.asked
        if question.combines_visits
        and (count := (question.has_summary & ~rows.scenarios.regression(question).included).sum())
    ]


def _never_off(scenarios: Scenarios) -> list[str]:
    spec = scenarios.spec
    if spec.events is None or not uses_off(spec) or spec.strategy != "mar":
        return []
    panel, is_unlisted = scenarios.panel, spec.events.strategy == ""
    if not (count := (panel.dropped_out & is_unlisted & _is_unexplained(panel)).sum()):
        return []
    return [
        f"{agreeing(count, 'dropout has', 'dropouts have')} no event, so they are imputed as still "
        "on treatment. Give them one if they stopped it."
    ]


def _is_unexplained(panel: Panel) -> Bools:
    """By subject, whether they have none of the events that the trial declares."""
    declared = panel.all_events.values() if panel.events else ()
    return earliest(declared, panel).visit == len(panel.visits)


def _few_retrieved(counts: pd.DataFrame) -> list[str]:
    cells = [
        f"{row.observed} for {row.imputed} in {row.arm} at {visit_name(row.visit)}"
        for row in counts.itertuples()
        if row.imputed and row.observed < min(5, row.imputed)
    ]
    if not cells:
        return []
    return [
        f"Few values were observed off treatment for those to be imputed: {'; '.join(cells)}. "
        "There the imputations rest on the terms of `impute_with`."
    ]


def _untried(tipping: pd.DataFrame) -> list[str]:
    """Where a grid of deltas only strengthens a result, its holding says nothing."""
    points = list(tipping.itertuples())
    tried = {(p.estimand, p.arm, p.subgroup) for p in points if p.searched_to != 0}
    return [
        f"No delta in its grid works against the effect of {p.arm}, so no tipping point was "
        "sought. Give deltas of the other sign, or leave `delta` out."
        for p in points
        if p.status == NEVER_TIPS and (p.estimand, p.arm, p.subgroup) not in tried
    ]
