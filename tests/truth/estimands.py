"""A cell's estimand, both as the config states it and as it truly is (methods_estimands.md)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import rankdata
from statsmodels.tools.numdiff import approx_hess

from tests.truth.assumptions import ASSUMPTIONS, after_dropout
from tests.truth.factors import HARM, QUESTIONS, TOWARDS_NO_EFFECT, WORSE
from tests.truth.simulator import CENTRES, CONTROL, REPEATS, STAYED, Trial

SCALES = {
    "mean": lambda mean: mean,
    "difference": lambda mean: mean,
    "risk_difference": lambda mean: mean,
    "odds_ratio": logit,
    "rate_ratio": np.log,
    "risk_ratio": np.log,
    "ratio": lambda mean: mean,  # the simulator's outcomes are the logarithms
}
RATIOS = {"odds_ratio", "rate_ratio", "risk_ratio", "ratio", "common_odds_ratio", "win_odds"}
MEASURES = {
    "continuous": ["difference"],
    "ordinal": ["difference"],
    "binary": ["risk_difference", "odds_ratio"],
    "count": ["rate_ratio"],
}


class Truth(NamedTuple):
    """A true value, with the logarithm for a ratio, and two yardsticks for its standard error."""

    value: float
    complete_se: float  # with nothing missing, and all that the baseline can explain taken out
    crude_se: float  # of the completers' unadjusted means


class Estimand:
    def __init__(self, cell, n):
        self.cell, self.question = cell, QUESTIONS[cell.question]
        self.worse = WORSE[cell.better]
        self.trial = Trial(cell.family, cell.full_design(), self.worse, HARM[cell.effect], n)
        self.family = self.trial.family
        self.measures = MEASURES["binary" if self.question.rule else self.family.kind]
        if self.question.slope:
            self.measures = ["difference"]
        if self.question.measure:
            self.measures = [self.question.measure, *self.measures]
        self.strata = self.trial.group if self.question.by_subgroup else np.full(n, "")
        self.worst = self.family.limits[self.worse > 0]
        # The direction of harm in the answer, which a rule may turn round.
        self.harm = {None: self.worse, "good": -1, "bad": 1}[self.question.rule]

        self.is_ranked = self.question.measure == "win_odds"
        if self.is_ranked:
            self.harm = -1

    def delta(self, arm):
        """Against the treated arms, and the other way for the controls where it is the method."""
        size = self.worse * self.family.unit
        if self.cell.method in {"delta", "pattern_mixture"}:
            return -size if arm == CONTROL else 1.5 * size
        if self.question.margin and self.cell.method in TOWARDS_NO_EFFECT and arm != CONTROL:
            return size
        return 0.0

    def at_the_end(self, y, ends=STAYED):
        """Only the visits before each subject's `ends` are asked about."""
        if self.cell.family == "recurrent":
            return y[:, 1:].sum(axis=1)
        if self.question.slope:
            return np.polyfit(np.arange(1, STAYED), y[:, 1:].T, 1)[0]
        ends = np.broadcast_to(ends, len(y))
        if not self.question.visits:
            return np.where(ends > 1, y[np.arange(len(y)), ends - 1], np.nan)
        visits = np.array(list(self.question.visits))
        weights = (visits < ends[:, None]) * list(self.question.visits.values())
        return (y[:, visits] * weights).sum(axis=1) / np.where(
            ends > 1, weights.sum(axis=1), np.nan
        )

    def is_left_out(self, follow_up):
        if self.cell.strategy() == "while_on_treatment":
            return follow_up.died & (follow_up.leaves == 1)
        return follow_up.died & (self.cell.strategy() == "while_alive")

    @cached_property
    def cut(self):
        """A change from baseline that about half of the subjects exceed, and none equals."""
        y = self.trial.as_randomised(lambda each: each.course.y)
        change = self.at_the_end(y) - y[:, 0]
        cuts = np.arange(-10, 10) + 0.5
        if self.family.kind == "continuous":
            cuts = cuts / 10
        return cuts[np.abs((change[:, None] > cuts).mean(axis=0) - 0.5).argmin()]

    def counts_high_values(self):
        return (self.question.rule == "bad") == (self.worse > 0)

    def rule(self):
        limit = f"{np.exp(self.cut)} * base" if self.trial.design.log else f"base + {self.cut}"
        return f"y {'>' if self.counts_high_values() else '<'} {limit.replace('+ -', '- ')}"

    def summaries(self, arm, rng):
        """Each follow-up's summary under the cell's assumption, with NaN for those left out."""
        follow_up, strategy = self.trial.under[arm], self.cell.strategy()
        y = ASSUMPTIONS[self.cell.method](self.trial, follow_up, rng, self.delta(arm), self.strata)
        if strategy == "composite":
            y = np.where(follow_up.died[:, None] & after_dropout(follow_up), self.worst, y)
        is_cut_short = follow_up.died & (strategy == "while_on_treatment")
        summary = self.at_the_end(y, np.where(is_cut_short, follow_up.leaves, STAYED))
        if strategy == "composite" and self.cell.family == "recurrent":
            summary[follow_up.died] = self.worst  # their one outcome is the total
        if self.question.rule:
            summary = 1.0 * ((summary - y[:, 0] > self.cut) == self.counts_high_values())
            failed = follow_up.died & (strategy == "composite")
            failed |= (follow_up.leaves < STAYED) & ~is_cut_short & self.question.dropouts_fail
            summary[failed] = self.question.rule == "bad"
        if self.is_ranked:
            summary = -self.worse * summary
            if self.cell.design == "death_composite":
                summary[follow_up.died] = follow_up.leaves[follow_up.died] - 1e6
        summary[self.is_left_out(follow_up)] = np.nan
        return summary.reshape(REPEATS, -1)

    @cached_property
    def by_arm(self):
        rng = np.random.default_rng([self.trial.seed, 1])
        return {arm: self.summaries(arm, rng) for arm in self.trial.arms}

    @cached_property
    def arm_means(self):
        trial = self.trial
        analysed = ~trial.as_randomised(self.is_left_out)
        completed = trial.as_randomised(lambda each: each.leaves) == STAYED
        means = {}
        for arm, summaries in self.by_arm.items():
            for stratum in np.unique(self.strata):
                population = analysed & (self.strata == stratum)
                values, given = summaries[:, population], population & (trial.arm == arm)
                means[arm, stratum] = Truth(
                    np.nanmean(values, axis=0).mean(),
                    np.sqrt(np.nanvar(values, axis=0, ddof=1).mean() / given.sum()),
                    np.sqrt(np.nanvar(values) / (given & completed).sum()),
                )
        return means

    def contrasts(self):
        if self.question.contrast:
            return {"contrast": self.question.contrast}
        return {arm: {arm: 1, CONTROL: -1} for arm in self.trial.arms[1:]}

    @cached_property
    def truths(self):
        """By arm, subgroup and measure, as the rows of `estimates.csv` are."""
        if self.is_ranked:
            return {(arm, "", "win_odds"): self.win_odds(arm) for arm in self.trial.arms[1:]}
        truths = {(*key, "mean"): mean for key, mean in self.arm_means.items()}
        first, *others = np.unique(self.strata)
        for name, weights in self.contrasts().items():
            for stratum in (first, *others):
                terms = [(weight, self.arm_means[arm, stratum]) for arm, weight in weights.items()]
                for measure in filter(SCALES.get, self.measures):
                    truths[name, stratum, measure] = combine(terms, SCALES[measure])
            if self.question.measure == "mantel_haenszel":
                plain = truths[name, "", "risk_difference"]
                truths[name, "", self.question.measure] = plain._replace(
                    value=self.within_strata(name)
                )
            if self.question.measure == "common_odds_ratio":
                truths[name, "", self.question.measure] = self.common_odds[name]
            for stratum in others:
                later, earlier = (truths[name, each, self.measures[0]] for each in (stratum, first))
                truths[name, stratum, "interaction"] = combine([(1, later), (-1, earlier)])
        return truths

    def win_odds(self, arm):
        """From the ranks of all follow-ups under the two arms."""
        trial, analysed = self.trial, ~self.trial.as_randomised(self.is_left_out)
        both = [self.by_arm[each][~np.isnan(self.by_arm[each])] for each in (arm, CONTROL)]
        ranks = np.split(rankdata(np.concatenate(both)), [both[0].size])
        places = [(ranks[k] - rankdata(both[k])) / both[1 - k].size for k in (0, 1)]
        sizes, p = (
            [(analysed & (trial.arm == each)).sum() for each in (arm, CONTROL)],
            places[0].mean(),
        )
        se = np.sqrt(places[0].var() / sizes[0] + places[1].var() / sizes[1]) / (p * (1 - p))
        completed = np.mean(trial.as_randomised(lambda each: each.leaves) == STAYED)
        return Truth(logit(p), se, se / np.sqrt(completed))

    def within_strata(self, arm):
        """The strata's differences, each with the weight n₁n₀/(n₁ + n₀)."""
        trial, differences, weights = self.trial, [], []
        strata = trial.centre if trial.design.centres else trial.group
        analysed = ~trial.as_randomised(self.is_left_out)
        for stratum in np.unique(strata):
            risks = [np.nanmean(self.by_arm[each][:, strata == stratum]) for each in (arm, CONTROL)]
            sizes = [
                (analysed & (strata == stratum) & (trial.arm == each)).sum()
                for each in (arm, CONTROL)
            ]
            differences.append(risks[0] - risks[1])
            weights.append(np.prod(sizes) / np.sum(sizes))
        return np.average(differences, weights=weights)

    @cached_property
    def common_odds(self):
        """By arm, from proportional odds fitted to all follow-ups of the subjects as randomised."""
        trial, y = self.trial, np.zeros((REPEATS, self.trial.n))
        for arm, summaries in self.by_arm.items():
            y[:, trial.arm == arm] = summaries[:, trial.arm == arm]
        columns = [*(trial.arm == arm for arm in trial.arms[1:]), trial.baseline.y[:, 0]]
        columns += [trial.group == "F"] if trial.design.subgroups else []
        columns += [trial.centre == k for k in range(1, CENTRES) if trial.design.centres]
        rows = np.column_stack([y.ravel(), np.tile(np.column_stack(columns), (REPEATS, 1))])
        rows, counts = np.unique(rows[~np.isnan(rows[:, 0])], axis=0, return_counts=True)
        category, design, cuts = rows[:, 0].astype(int), rows[:, 1:], self.family.cuts

        def deviance(values):
            ends = np.array([-np.inf, *values[-len(cuts) :], np.inf])
            below, above = (
                expit(ends[category + k] - design @ values[: -len(cuts)]) for k in (0, 1)
            )
            return -counts @ np.log(np.maximum(above - below, 1e-300)) / REPEATS

        best = minimize(deviance, [*np.zeros(design.shape[1]), *cuts], method="SLSQP").x
        ses = np.sqrt(np.diag(np.linalg.inv(approx_hess(best, deviance))))
        completed = np.mean(trial.as_randomised(lambda each: each.leaves) == STAYED)
        return {
            arm: Truth(best[k], ses[k], ses[k] / np.sqrt(completed))
            for k, arm in enumerate(trial.arms[1:])
        }

    def margin(self):
        """Exactly the truth where the drug does harm, and otherwise well clear of it."""
        truth = self.truths["drug", "", self.measures[0]]
        return abs(truth.value) + (0 if self.cell.effect == "harm" else 10 * truth.crude_se)

    def keys(self, margin=None):
        """The estimand as a config states it. No direction is given: it must follow from data's."""
        question, strategy, keys = self.question, self.cell.strategy(), {}
        if question.visits:
            keys["visits"] = question.visits
        if question.rule:
            keys["responder"] = self.rule()
        if question.dropouts_fail:
            keys["dropouts"] = "non_responders"
        if question.by_subgroup:
            keys["by"] = "sex"
        if question.contrast:
            keys["contrast"] = question.contrast
        if question.order:
            keys |= {"multiplicity": "sequence", "order": list(question.order)}
        if strategy:
            keys["strategies"] = {"rescue" if self.trial.design.rescue else "death": strategy}
        if question.measure:
            keys["measure"] = question.measure
        if question.slope:
            keys |= {"slope": True, "visits": list(range(1, STAYED))}
        is_ranked_last = self.is_ranked and not self.trial.design.rescue
        if strategy == "composite" and not (question.rule or is_ranked_last):
            keys["worst"] = float(self.trial.recorded(self.worst))
        if margin:
            keys |= self.margin_keys(margin)
        return keys

    def margin_keys(self, margin):
        limits = np.array([-margin, margin])
        limits = (np.exp(limits) if self.measures[0] in RATIOS else limits).tolist()
        stated = limits if self.question.margin == "equivalence" else limits[1]
        return {"margin": stated, "measure": self.measures[0]}


def combine(terms, scale=SCALES["mean"]):
    """A weighted sum of independent quantities on a scale, with the delta method's errors."""
    value, variances, step = 0.0, np.zeros(2), 1e-6
    for weight, term in terms:
        slope = (scale(term.value + step) - scale(term.value - step)) / (2 * step)
        value += weight * scale(term.value)
        variances += (weight * slope * np.array([term.complete_se, term.crude_se])) ** 2
    return Truth(value, *np.sqrt(variances))
