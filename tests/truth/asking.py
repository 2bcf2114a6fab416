"""Put a cell to mnarflow through its public functions, with the defaults wherever there are any."""

import warnings

import mnarflow
import numpy as np

from tests.truth.factors import FITTED, TOWARDS_NO_EFFECT
from tests.truth.simulator import CONTROL

# Fewer than the defaults, for speed. The tolerances allow for the Monte Carlo error that is left.
MIN_ESS = 200
SETS = 50
RESAMPLES = 40
SETS_PER_RESAMPLE = 3


class Unanswered(Exception):
    pass


def mean_formula(estimand):
    cell, design = estimand.cell, estimand.trial.design
    terms = ["arm" if cell.family == "recurrent" else "visit * arm"]
    if design.subgroups:
        terms[0] += " * sex"
    if not design.constrained:
        if estimand.family.kind == "count":
            terms.append("log(1 + base)")
        else:
            terms.append("log(base)" if design.log else "base")
    if cell.family == "poisson_transition":
        terms.append("log_prev_rate")
    if design.centres and not takes_cluster_effects(cell):
        terms.append("site")
    return " + ".join(terms)


def takes_cluster_effects(cell):
    """The others treat subjects as independent, and the manual has them put centres in the mean."""
    return cell.method == "model" or cell.estimator == "rubin"


def model_keys(estimand):
    cell, design = estimand.cell, estimand.trial.design
    keys = {"subject": "id", "outcome": "y", "arm": "arm", "control": CONTROL}
    keys |= {"better": cell.better, "mean": mean_formula(estimand), **estimand.family.model}
    if cell.family == "recurrent":
        keys |= {"exposure": "years", "planned_exposure": 1}
    else:
        keys["visit"] = "week"
    if design.constrained:
        keys["constrained"] = True
    elif cell.method == "return_to_baseline" or "log_prev_rate" in keys["mean"]:
        keys["baseline"] = "base"
    if design.centres:
        keys |= {"cluster": "site", "cluster_effects": takes_cluster_effects(cell)}
    if design.log:
        keys["transform"] = "log"
    if design.rescue:
        keys["events"] = {"rescue": {"visit": "rescued"}}
    elif design.deaths:
        keys["death"] = "death"
    if estimand.question.measure == "mantel_haenszel":
        keys["strata"] = ["site" if design.centres else "sex"]
    return keys


def is_two_sided(cell):
    return cell.question == "equivalence" and cell.method in TOWARDS_NO_EFFECT


def analysis_keys(estimand):
    cell, trial = estimand.cell, estimand.trial
    keys = {"method": cell.method, "estimator": cell.estimator}
    if cell.estimator == "rubin":
        keys["draws"] = SETS
    if cell.estimator == "bootstrap":
        keys |= {"resamples": RESAMPLES, "imputations": SETS_PER_RESAMPLE}
    deltas = {arm: estimand.delta(arm) for arm in trial.arms if estimand.delta(arm)}
    if cell.method == "pattern_mixture":
        keys["l"] = {arm: [float(np.exp(delta))] for arm, delta in deltas.items()}
    elif deltas:
        keys["delta"] = {arm: [delta] for arm, delta in deltas.items()}
    if is_two_sided(cell):
        keys["delta"] = {arm: [delta, -delta] for arm, delta in deltas.items()}
    if cell.method == "retrieved":
        keys |= {"method": "mar", "events": trial.events(), "impute_with": "off * arm * visit"}
    return keys


def run(estimand, question, model, analysis):
    cell, trial = estimand.cell, estimand.trial
    frame = trial.totals() if cell.family == "recurrent" else trial.by_visit()
    estimands = {"question": question}
    if cell.method == "reml":
        model = changed(model, {"df": None})  # here that key is REML's, and not the t family's
        return mnarflow.reml(frame, estimands=estimands, **model).estimates
    fit = mnarflow.fit(frame, chains=2, min_ess=MIN_ESS, **model)
    columns = trial.subjects().set_index("id")[["base", "sex"]]
    if "baseline" in model or "constrained" in model:
        columns["baseline"] = columns["base"]
    if cell.method == "model":
        return mnarflow.estimates(fit, estimands=estimands, columns=columns)
    rows = mnarflow.sensitivity_analysis(fit, estimands=estimands, columns=columns, **analysis)
    if is_two_sided(cell) and len(rows):  # the simulator has the truth of one side
        rows = rows[np.isclose(rows["delta[drug]"], estimand.delta("drug"))].reset_index(drop=True)
    return rows


def ask(estimand, question, model=None, analysis=None):
    """The rows of the answer. `model` and `analysis` change the cell's keys, and None drops one."""
    model = changed(model_keys(estimand), model)
    if estimand.cell.method not in FITTED:
        analysis = changed(analysis_keys(estimand), analysis)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rows = run(estimand, question, model, analysis)
        except mnarflow.InputError as error:
            raise Unanswered(str(error)) from error
    reasons = [str(each.message) for each in caught if "cannot answer" in str(each.message)]
    if reasons:
        assert rows.empty, "It says that it cannot answer, and answers"
        raise Unanswered(" ".join(reasons))
    return rows


def changed(keys, changes):
    return {key: value for key, value in (keys | (changes or {})).items() if value is not None}
