"""Results made from stated numbers, with no fit."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.asking import question_of
from mnarflow.analysis.estimands.question import Quantity
from mnarflow.analysis.estimators.registry import ESTIMATORS
from mnarflow.analysis.imputing.rules import RULE_WORDS
from mnarflow.analysis.methods.registry import METHODS
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec
from mnarflow.core.measures import DIFFERENCE, MEAN
from mnarflow.data.panel import Panel
from mnarflow.model.families.scales import CONTINUOUS
from mnarflow.report.document import Definitions, Text, walk
from mnarflow.report.sections.answer import answer_section
from mnarflow.results.analyses import Analysis, ModelAnswers, RemlAnalysis
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.results import Results
from mnarflow.results.scenarios import Setting

VISITS = ("Week 8", "Week 16")
EMPTY = pd.DataFrame()


def settings_for(arms):
    return list(map(Setting.delta, arms))


def read_number(text):
    return float(text.replace("−", "-"))


class Trial:
    """In each arm, of three subjects, one leaves with a last value 3 above the completers' mean.

    With three `copies` of each subject, the report may show that.
    """

    def __init__(
        self,
        arms=("Placebo", "Drug"),
        better="lower",
        label="pain",
        name="key_1",
        copies=1,
        **estimand,
    ):
        y = np.tile([[4.0, 0.0], [6.0, 10.0], [8.0, np.nan]], (len(arms) * copies, 1))
        self.panel = Panel(
            tuple(map(str, range(len(y)))),
            VISITS,
            np.array([8.0, 16.0]),
            y,
            arms,
            np.arange(len(y)) // (3 * copies),
            outcome_name="AVAL",
            better=better,
            label=label,
            units="points",
        )
        self.question = question_of(EstimandSpec(name, **estimand), self.panel, CONTINUOUS)
        self.models, self.answers, self.analyses, self.fits = [], [], [], []
        self.model("m_1--ignorable")

    def rows(self, effects, se=1.0, measure=DIFFERENCE, estimator="rubin"):
        """`effects` are of the treated arms, and the control's mean is 5."""
        arms, effects = self.panel.arms, np.atleast_1d(effects)
        quantities = [Quantity(MEAN, arm) for arm in arms]
        quantities += [Quantity(measure, arm) for arm in arms[1:]]
        values, count = np.array([5.0, *(5 + effects), *effects]), len(quantities)
        sizes = np.full(count, len(self.panel.y))
        answer = Answer(
            quantities, values, se**2 * np.eye(count), np.full(count, np.inf), sizes, estimator
        )
        rows = pd.DataFrame(answer.rows(self.question.criteria, self.question.visit))
        return rows.assign(estimand=self.question.name, scenario="", converged=True)

    def model(self, name, effects=None, dropout=None, converged=True, threshold=None, **keys):
        family = "normal" if threshold is None else "probit"
        spec = ModelSpec(
            OutcomeSpec(family=family, threshold=threshold), MissingnessSpec(dropout=dropout)
        )
        attrs = {
            "model_id": name,
            "model_spec": json.dumps(spec.to_dict()),
            "converged": converged,
            "is_mnar": bool(dropout),
            "better": self.panel.better or "unknown",
            "subjects": len(self.panel.y),
        }
        tables = {"effects": pd.DataFrame({"arm": self.panel.arms, "visit": VISITS[-1]})}
        self.models.append(ModelSummary(attrs, 4, 100, "difference", bool(dropout), tables))
        if effects is not None:
            rows = self.rows(effects, estimator="posterior", **keys)
            rows = rows.assign(analysis=name, p_value=np.nan, converged=converged)
            self.answers.append(ModelAnswers(name, rows))
        return self

    def reml(self, effects, **keys):
        rows = self.rows(effects, estimator="reml", **keys).assign(analysis="fit_1")
        self.fits.append(RemlAnalysis("fit_1", "m_1", EMPTY, rows, EMPTY, EMPTY, EMPTY, []))
        return self

    def analysis(self, method, effects, estimator="rubin", measure=DIFFERENCE, **fields):
        name, rows = f"run_{len(self.analyses)}", self.rows(effects, 1.0, measure, estimator)
        words, estimators = METHODS[method].words, {n: each.words for n, each in ESTIMATORS.items()}
        blank = Analysis(name, method, "m_1--ignorable", VISITS[-1], "difference", words, rows=rows)
        blank = replace(
            blank, estimators=estimators, rules=RULE_WORDS, settings=settings_for(self.panel.arms)
        )
        self.analyses.append(replace(blank, estimates=rows, **fields))
        return self

    def tipping(self, effects, *points):
        """A delta grid of 13 scenarios, and each point's differences from a tip at 2 on Drug."""
        usual = {"estimand": "key_1", "arm": "Drug", "subgroup": "", "measure": "difference"}
        usual |= {"setting": "delta[Drug]", "status": "tips", "value": 2.0, "searched_to": 9.0}
        usual |= {"outcome_shift": 2.0, "searched_shift": 9.0, "dropout_mean": 6.0}
        usual |= {"conclusion": "benefit", "becomes": "inconclusive"}
        self.analysis("delta", effects, tipping=pd.DataFrame([usual | point for point in points]))
        grid = [
            self.rows(np.add(effects, delta / 2)).assign(
                scenario=f"d={delta}", **{"delta[Drug]": delta}
            )
            for delta in range(-4, 9)
        ]
        self.analyses[-1] = replace(self.analyses[-1], estimates=pd.concat(grid))
        return self

    def results(self, primary="fit_1", deaths=0):
        return Results(
            self.models,
            analyses=self.analyses,
            reml=self.fits,
            answers=self.answers,
            questions=[self.question],
            facts=replace(
                describe_trial(self.panel), deaths=dict.fromkeys(self.panel.visits, deaths)
            ),
            settings={"primary": primary},
        )

    def opening(self, **keys):
        """The question's attributes, and for each arm its three paragraphs."""
        blocks = list(walk(answer_section(self.results(**keys)).blocks))
        (question,) = (dict(block.entries) for block in blocks if isinstance(block, Definitions))
        texts = [block.text for block in blocks if isinstance(block, Text)]
        return question, *(texts[3 * k : 3 * k + 3] for k in range(len(self.panel.arms) - 1))
