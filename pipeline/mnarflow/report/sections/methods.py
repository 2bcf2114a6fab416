"""A methods paragraph, with its references, written from what was run."""

import json

from mnarflow.core.phrases import counted, listing
from mnarflow.core.thresholds import MAX_RHAT
from mnarflow.report.document import Bullets, Section, Text
from mnarflow.report.sections.references import REFERENCES
from mnarflow.report.sentences.assumptions import assumption, prior_words
from mnarflow.report.sentences.outcome_words import endpoint
from mnarflow.report.words import adjustment, quoted
from mnarflow.results.analyses import RUBIN
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.results import Results

_PARTS = {
    "dropout": "Diggle and Kenward 1994",
    "intermittent": "Wu 2017",
    "sequential": "Wu et al. 2018",
    "hazard": "Wulfsohn and Tsiatis 1997",
}


def methods_section(results: Results) -> Section:
    paragraphs = [
        _reml(results),
        _models(results),
        _sampling(results),
        _scores(results),
        _sensitivity(results),
        _testing(results),
    ]
    text = " ".join(paragraphs)
    references = [entry for key, entry in REFERENCES.items() if key in text]
    blocks = [Text(paragraph) for paragraph in paragraphs if paragraph]
    return Section("Methods", [*blocks, Bullets(references, "References")], "methods")


def _testing(results: Results) -> str:
    if results.across is None or results.across.graph is None:
        return ""
    return (
        "The hypotheses were tested in the direction of benefit by "
        f"{adjustment(results.across.method)} (Bretz, Maurer, Brannath and Posch 2009)."
    )


def _reml(results: Results) -> str:
    text = " ".join(f"Analysis {quoted(fit.name)}: {' '.join(fit.notes)}" for fit in results.reml)
    if "Kenward" in text:
        text += " The adjustment is that of Kenward and Roger 1997."
    return text


def _models(results: Results) -> str:
    specs = [model.spec for model in results.models]
    sentences = [
        f"We fitted {counted(len(specs), 'Bayesian model')} to all "
        f"{results.primary.attrs['subjects']:,} subjects in the analysis."
    ]
    if any(each.account and each.account.changes_the_data for each in results.questions):
        sentences = [
            f"We fitted {counted(len(specs), 'Bayesian model')}, each to the subjects and values "
            "that an estimand's population and strategies leave."
        ]
    for name, model in {m.spec.outcome.name: m for m in results.models}.items():
        lines = outcome_equations(model)
        source = model.attrs.get("family_source")
        if model.spec.outcome.threshold is not None:
            lines.insert(0, f"the event is {endpoint(results, model.id)}")
        sentences.append(
            f"Outcome model “{name}”{f' ({source})' if source else ''}: {'; '.join(lines)}."
        )
    grids = {}
    for spec in specs:
        point = spec.missingness.grid_point
        grids[point.grid if point else spec.missingness.name] = spec.missingness
    for name, missingness in grids.items():
        parts = [
            f"a {'piecewise' if missingness.hazard else 'logistic'} {part} model on {text} "
            f"({_source(part)})"
            for part, text in missingness.formulas.items()
        ]
        extra = ", with coefficients for each visit" if missingness.by_visit else ""
        if missingness.grid_point:
            extra += f", over a grid of priors on {missingness.grid_point.term}"
        sentences.append(
            f"Missingness model “{name}” "
            f"{'is ' + listing(parts) if parts else 'takes missingness as ignorable'}{extra}."
        )
    by_arm = [s.outcome.name for s in specs if s.outcome.standardise == "by_arm"]
    over = f" (in {listing(dict.fromkeys(by_arm))}, over each arm's own)" if by_arm else ""
    sentences.append(
        f"Arm means are averaged over all subjects' covariates{over}, with subject and cluster "
        "effects integrated out. Each model's section lists its priors."
    )
    return " ".join(sentences)


def outcome_equations(model: ModelSummary) -> list[str]:
    """Its equations, less the last: one for each part of missingness, or to say it has none."""
    missingness = model.spec.missingness
    count = len(missingness.formulas) or 1
    if missingness.hazard is not None:
        count += 2  # What a hazard's terms mean, and its knots.
    return model.listed("equations")[:-count]


def _source(part: str) -> str:
    """A reason's part, such as dropout[Death], is named for its kind."""
    return next(source for kind, source in _PARTS.items() if part.startswith(kind))


def _sampling(results: Results) -> str:
    def values(key: str) -> str:
        return listing(
            dict.fromkeys(str(json.loads(m.attrs["sampler"])[key]) for m in results.models)
        )

    unsound = [model.id for model in results.models if not model.converged]
    capped = f"; {listing(unsound)} reached the cap first and did not converge" if unsound else ""
    versions = listing(dict.fromkeys(model.attrs["mnarflow_version"] for model in results.models))
    return (
        "Missing values were integrated out, and the parameters drawn by Hamiltonian Monte Carlo "
        f"in mnarflow {versions}, with {values('chains')} chains from dispersed starts (seed "
        f"{values('seed')}). Sampling went on until each reported quantity had a bulk effective "
        f"sample size of {values('min_ess')} and R-hat under {MAX_RHAT} (Vehtari et al. 2021)"
        f"{capped}. "
        "Model estimates are posterior means, or medians for ratios and mean counts, with 95% "
        "equal-tailed intervals."
    )


def _scores(results: Results) -> str:
    if not len(results.scores) or len(results.models) < 2:
        return ""
    methods = listing(results.scores.query("score == 'dic_o'")["method"].unique())
    text = (
        "Outcome models were scored by the observed-data DIC (Mason et al. 2012; method "
        f"{methods}) "
        "and by leave-one-subject-out cross-validation (Vehtari, Gelman and Gabry 2017)."
    )
    if (results.scores["score"] == "dic_c").any():
        text += (
            " Missingness models were scored by the conditional DIC and by LPML (Wu et al. 2018)."
        )
    return text


def _sensitivity(results: Results) -> str:
    sentences = []
    for analysis in results.analyses:
        rules = (analysis.rules.get(name) for name in analysis.events.get("strategy", ()))
        sources = dict.fromkeys(words.source for words in (analysis.words, *rules) if words)
        cited = "".join(f" ({source})" for source in sources if source)
        model = analysis.words.model
        name = f"a {model}" if model else assumption(results, analysis.name)
        if any(setting.kind == "delta" for setting in analysis.settings):
            cited += ", with a delta adjustment"
        if analysis.prior:
            cited += f", with {prior_words(analysis)}"
        sentences.append(
            f"Analysis “{analysis.name}” is {name}{cited}, from the model “{analysis.model}”."
        )
    by_steps = {RUBIN.steps: list[str]()}
    for analysis in (each for each in results.analyses if each.estimators):
        steps = analysis.estimators[analysis.estimator].steps
        by_steps.setdefault(steps, []).append(f"“{analysis.name}”")
    if len(results.pooled):
        model = results.pooled["model"].iloc[0]
        sentences.append(f"Missing values were multiply imputed from {model}.")
        by_steps[RUBIN.steps].append("the imputation")
    sentences += [
        f"In {listing(names, 20)}, {steps}." for steps, names in by_steps.items() if names
    ]
    return " ".join(sentences)
