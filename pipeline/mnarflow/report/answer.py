"""The opening: the effect, whether it survives, what would overturn it, and reasons for doubt."""

from typing import Any

import pandas as pd

from mnarflow.analysis.cautions import limit_cautions, penalty_cautions
from mnarflow.analysis.criteria import INCONCLUSIVE
from mnarflow.analysis.result import Analysis
from mnarflow.analysis.tipping import NEVER_TIPS, NOT_SIGNIFICANT, TIPS
from mnarflow.model.families.measures import CONTRASTS, INTERACTION
from mnarflow.model.families.scales import Scale
from mnarflow.report.assumptions import assumption_words
from mnarflow.report.document import Block, Bullets, Section, TableBlock, Text
from mnarflow.report.estimands import Answered, answered, is_concluded
from mnarflow.report.forest import forest_figures
from mnarflow.report.models import CENTRES, anchor
from mnarflow.report.results import Results
from mnarflow.report.words import (
    MEASURES,
    UNSOUND,
    adjustment,
    arm_name,
    counted,
    estimate,
    fixed,
    interval,
    listing,
    marked,
    number,
    p_value,
    p_words,
    percent,
    visit_name,
)

_MOST_SUBGROUP_SENTENCES = 4


def answer_section(results: Results) -> Section:
    blocks: list[Block] = [Text(text, "lead") for text in answer_sentences(results)]
    doubts = reasons_for_doubt(results)
    blocks.append(Bullets(doubts, "Reasons for caution", "warning"))
    if not doubts:
        blocks.append(Text("Every model converged, and nothing in the run drew a warning."))
    if results.models:
        caution = (
            "No analysis of the observed data can tell whether dropout was missing at random (MAR) "
            "or depended on the unrecorded outcome (MNAR). Each line below is a different "
            "assumption."
        )
        blocks += [Text(caution, "note"), *forest_figures(results), _headline_table(results)]
    return Section("The answer", blocks, "answer")


def answer_sentences(results: Results) -> list[str]:
    if not results.models:
        return ["No model could be fitted, so there is no result."]
    paragraphs = []
    for estimand in answered(results):
        own = [paragraph(estimand, row) for row in estimand.lead.itertuples()]
        if estimand.spec.by:
            own = [
                *own[: len(own) * (len(own) <= _MOST_SUBGROUP_SENTENCES)],
                _interactions(estimand),
            ]
        title = f"{estimand.title}: " if results.questions else ""
        paragraphs += [title + text for text in own]
    return paragraphs or ["No analysis could answer any estimand, so there is no result."]


def paragraph(estimand: Answered, row: Any) -> str:
    sentences = [_effect(estimand, row)]
    if row.measure not in CONTRASTS:
        return f"{sentences[0]} The trial has one arm, so there is no treatment effect."
    sentences += [_conclusion(estimand, row), *_survival(estimand, row)]
    return " ".join([*sentences, *_overturning(estimand, row)])


def _effect(estimand: Answered, row: Any) -> str:
    results, size = estimand.results, (row.upper - row.lower) / 4
    if row.analysis in results.by_id:
        is_mnar = results.by_id[row.analysis].is_mnar
        assumes = f"which assumes that values are missing {'not ' * is_mnar}at random"
    elif row.estimator == "reml":
        assumes = "a REML fit that assumes that values are missing at random"
    else:
        (analysis,) = (each for each in results.analyses if each.name == row.analysis)
        assumes = assumption_words(analysis, row.scenario)
    p = "" if pd.isna(row.p_value) else f"; p {p_words(row.p_value)}"
    if not pd.isna(row.p_adjusted):
        p += f", and by {adjustment(str(estimand.spec.multiplicity))} {p_value(row.p_adjusted)}"
    elif estimand.spec.multiplicity:
        p += "; not adjusted for multiplicity"
    when = estimand.when[0].upper() + estimand.when[1:]
    return (
        f"{when}, {estimand.quantity(row)} is {number(row.estimate, size)} ({percent(row.level)} "
        f"interval {interval(row.lower, row.upper)}{p}) under "
        f"{marked(row.analysis, row.converged)}, {assumes}."
    )


def _conclusion(estimand: Answered, row: Any) -> str:
    treated, has_margin = estimand.arms(row)[0], row.null != CONTRASTS[row.measure].null
    if not pd.isna(row.null_upper):
        limits = f"{number(row.null)} and {number(row.null_upper)}"
        return (
            f"Equivalence, between {limits}, is {'not ' * (row.conclusion == INCONCLUSIVE)}shown."
        )
    if has_margin:
        verdict = "Non-inferiority is not shown"
        if row.conclusion != INCONCLUSIVE:
            verdict = f"That shows {treated} to be {row.conclusion}"
        return f"{verdict}, at the margin of {number(row.null)}."
    if row.conclusion == INCONCLUSIVE:
        if row.lower <= row.null <= row.upper:
            return "That interval includes no effect."
        return "Once multiplicity is allowed for, no effect is not ruled out."
    direction = "lower" if row.upper < row.null else "higher"
    what = "outcome" if estimand.spec.responder is None else "share of responders"
    verdict = f", which is a {row.conclusion}" if row.conclusion != direction else ""
    return f"The {what} is {direction} on {treated}{verdict}."


def _interactions(estimand: Answered) -> str:
    lead, rows = estimand.lead.iloc[0], estimand.rows
    rows = rows[(rows["analysis"] == lead["analysis"]) & (rows["scenario"] == lead["scenario"])]
    rows = rows[rows["measure"] == INTERACTION.name]
    differing = rows[is_concluded(rows)]
    named = listing(f"{row.subgroup} for {estimand.arms(row)[0]}" for row in differing.itertuples())
    start = f"Against the effect where {estimand.spec.by} is {lead['subgroup']}"
    if not named:
        return f"{start}, every other subgroup's interaction has an interval that includes 0."
    return f"{start}, that in {named} differs, with no allowance for multiplicity."


def _survival(estimand: Answered, lead: Any) -> list[str]:
    """Each assumption's conclusion about the same question, arm and subgroup."""
    results, rows, sentences = estimand.results, estimand.alike(lead), []
    models = rows[rows["analysis"].isin(results.by_id)]
    changed = models[models["conclusion"] != lead.conclusion]
    if len(changed):
        names = listing(map(marked, changed["analysis"], changed["converged"]))
        which = f"{len(changed)} of the {len(models)} models: " * (len(models) > 1)
        sentences.append(f"The conclusion changes under {which}{names}.")
    elif len(set(models["analysis"]) - {lead.analysis}):
        unsound = int((~models["converged"].astype(bool)).sum())
        which = {1: models["analysis"].iloc[0], 2: "both models"}.get(
            len(models), f"all {len(models)} models"
        )
        which += f" ({unsound} not converged)" * bool(unsound)
        sentences.append(f"The conclusion is the same under {which}.")
    holds: list[str] = []
    lost: list[str] = []
    described = {each.name for each in results.analyses if each.method == "completers"}
    others = rows[~rows["analysis"].isin([*results.by_id, *described])].drop(
        lead.Index, errors="ignore"
    )
    for analysis, scenarios in others.groupby("analysis", sort=False):
        name = marked(str(analysis), scenarios["converged"].all())
        count = (scenarios["conclusion"] != lead.conclusion).sum()
        if 0 < count < len(scenarios):
            reached = listing(sorted(set(scenarios["conclusion"]) - {lead.conclusion}))
            name += f" ({reached} in {count} of {len(scenarios)} scenarios)"
        under_mar = scenarios["mar_conclusion"].dropna()
        is_mar = scenarios["estimate"].equals(scenarios["mar_estimate"])
        if count and not is_mar and len(under_mar) and (under_mar != lead.conclusion).all():
            name += " (as does its own result under MAR)"
        (lost if count else holds).append(name)
    verdicts = [
        f"{verb} under {listing(analyses, 8)}"
        for verb, analyses in (("holds", holds), ("changes", lost))
        if analyses
    ]
    if verdicts:
        sentences.append(f"In the other analyses it {', and '.join(verdicts)}.")
    for row in rows[rows["p_overturned"].notna()].itertuples():
        sentences.append(
            f"Under the prior on delta of {row.analysis}, the chance that its conclusion at no "
            f"delta is overturned is {row.p_overturned:.0%}."
        )
    return sentences


def _overturning(estimand: Answered, row: Any) -> list[str]:
    results, sentences = estimand.results, []
    for analysis in (tipped for tipped in results.analyses if len(tipped.tipping)):
        points = analysis.tipping
        names = [estimand.spec.name, *[""] * (not results.questions)]
        own = points["estimand"].isin(names) & (points["arm"] == row.arm)
        for point in points[own & (points["subgroup"] == row.subgroup)][:1].itertuples():
            is_same = point.visit == row.visit and point.status == NOT_SIGNIFICANT
            if is_same and row.conclusion == INCONCLUSIVE:
                sentences.append("It is inconclusive even under MAR, so it has no tipping point.")
            elif is_same and analysis.model == row.analysis:
                sentences.append(
                    f"Analysed from completed data, as {marked(analysis.name, analysis.converged)} "
                    f"does, the result is {NOT_SIGNIFICANT}: it rests on the model's assumptions."
                )
            else:
                sentences.append(
                    tipping_sentence(analysis, point, results.by_id[analysis.model].scale)
                )
    return list(dict.fromkeys(sentences))


def tipping_sentence(analysis: Analysis, point: Any, scale: Scale) -> str:
    when = f"at {visit_name(point.visit)}" if ", " not in point.visit else f"over {point.visit}"
    source = f" ({analysis.name}, {when})" + UNSOUND * (not analysis.converged)
    whose = arm_name(point.setting.partition("[")[2][:-1])
    if point.status == NEVER_TIPS and point.searched_to == 0:
        return f"No {point.setting} that was tried works against the result{source}."
    if point.status == NEVER_TIPS:
        start = int(analysis.method == "pattern_mixture")
        reach = f"{point.setting} from {start} to {number(point.searched_to)}"
        return f"The result never tips in the range tried, {reach}{source}."
    if point.status != TIPS:
        return f"The result is {point.status}, so it has no tipping point{source}."
    error = (
        f"Monte Carlo error {number(point.mcse, point.mcse)}"
        if point.mcse
        else "no Monte Carlo error"
    )
    if analysis.method == "pattern_mixture":
        what = scale.ratio_of
        return (
            f"It is overturned if dropouts on {whose} have {number(point.value)} times the {what} "
            f"that missing at random predicts ({error}){source}."
        )
    change = (
        f"{number(abs(point.outcome_shift))} {'higher' if point.outcome_shift > 0 else 'lower'}"
    )
    what = scale.mean.words
    assumed = (
        "that analysis predicts with no delta"
        if analysis.is_reference_based
        else "missing at random predicts"
    )
    return (
        f"It is overturned if the {what} of dropouts on {whose} is {change} than {assumed}: "
        f"a delta of {number(point.value)}, with {error}{source}."
    )


def reasons_for_doubt(results: Results) -> list[str]:
    reasons = [
        f"{name} failed and is missing from the results: {error}"
        for name, error in results.failures.items()
    ]
    unsound = [model.id for model in results.models if not model.converged]
    unsound += [analysis.name for analysis in results.analyses if not analysis.converged]
    if unsound:
        reasons.append(f"Not converged: {listing(unsound, 12)}. Do not rely on these numbers.")
    by_warning: dict[str, list[str]] = {}
    for model in results.models:
        for warning in model.warnings[not model.converged :]:
            by_warning.setdefault(warning, []).append(model.id)
    reasons += [f"{listing(models)}: {warning}" for warning, models in by_warning.items()][:8]
    if len(by_warning) > 8:
        reasons.append(
            f"The models' own sections hold {counted(len(by_warning) - 8, 'more warning')}."
        )
    if results.models:
        rows = results.estimates[results.estimates["analysis"] == results.primary.id]
        undecided = limit_cautions(rows, "Raise sampler.min_ess.")
        reasons += [f"{results.primary.id}: {caution}" for caution in undecided]
    by_caution: dict[str, list[str]] = {}
    analyses: list[Any] = [*results.answers, *results.reml, *results.analyses]
    for analysis in analyses:
        for caution in analysis.cautions:
            if caution not in by_warning:
                by_caution.setdefault(caution, []).append(analysis.name)
    for caution in penalty_cautions(results.pooled):
        by_caution.setdefault(caution, []).append("imputation")
    reasons += [f"{listing(names)}: {caution}" for caution, names in by_caution.items()]
    for (asked, why), rows in results.unanswered.groupby(["estimand", "reason"], sort=False):
        reasons.append(
            f"{listing(rows['analysis'])} cannot answer {asked}: {str(why).rstrip('.')}."
        )
    return [*reasons, *results.warnings]


def _headline_table(results: Results) -> TableBlock:
    table, benefit = results.headline, results.headline["p_benefit"].notna().any()
    rows = [
        [
            marked(row.model, row.converged),
            "MNAR" if results.by_id[row.model].is_mnar else "MAR",
            row.arm,
            MEASURES[row.measure],
            estimate(row),
            interval(row.hpd_lower, row.hpd_upper),
            fixed(row.p_benefit if benefit else row.p_lower, 3),
        ]
        for row in table.itertuples()
    ]
    header = [
        "Model",
        "Assumes",
        "Arm",
        "Measure",
        "Estimate (95% interval)",
        "95% HPD",
        "P(benefit)" if benefit else "P(below control)",
    ]
    return TableBlock(
        f"The effect at {visit_name(results.visit)} under each model",
        header,
        rows,
        labels=4,
        note=CENTRES,
        links=[anchor(m) for m in table["model"]],
    )
