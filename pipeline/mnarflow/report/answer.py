"""The opening: the effect, whether it survives, what would overturn it, and reasons for doubt."""

from typing import Any

import pandas as pd

from mnarflow.analysis.cautions import penalty_cautions
from mnarflow.analysis.fit_cautions import borderline_effects
from mnarflow.analysis.result import Analysis
from mnarflow.analysis.tipping import NEVER_TIPS, NOT_SIGNIFICANT, TIPS
from mnarflow.model.families.measures import CONTRASTS
from mnarflow.model.families.scales import Scale
from mnarflow.report.document import Block, Bullets, Section, TableBlock, Text
from mnarflow.report.forest import forest_figures, scenario_rows
from mnarflow.report.models import CENTRES, anchor
from mnarflow.report.results import Results, side_of_null
from mnarflow.report.words import (
    MEASURES,
    UNSOUND,
    arm_name,
    counted,
    estimate,
    fixed,
    interval,
    listing,
    marked,
    number,
    visit_name,
)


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
    for row in results.headline[results.headline["model"] == results.primary.id].itertuples():
        sentences = [_effect(results, row)]
        if row.measure in CONTRASTS:
            sentences += _survival(results, row.arm)
            sentences += _overturning(results, row)
        paragraphs.append(" ".join(sentences))
    return paragraphs


def _overturning(results: Results, row: Any) -> list[str]:
    sentences, significant = [], side_of_null(pd.DataFrame([row])).iloc[0]
    for analysis in (tipped for tipped in results.analyses if len(tipped.tipping)):
        untipped = (
            analysis.tipping["status"][analysis.tipping["arm"] == row.arm] == NOT_SIGNIFICANT
        ).any()
        if untipped and significant and analysis.model == row.model and analysis.visit == row.visit:
            sentences.append(
                f"Analysed visit by visit, as {marked(analysis.name, analysis.converged)} does, "
                "the "
                f"result is {NOT_SIGNIFICANT}: it rests on the model's assumptions."
            )
        elif untipped and not significant:
            sentences.append(f"The result is {NOT_SIGNIFICANT}, so it has no tipping point.")
        else:
            sentences.append(
                tipping_sentence(analysis, row.arm, results.by_id[analysis.model].scale)
            )
    return list(dict.fromkeys(filter(None, sentences)))


def _effect(results: Results, row: Any) -> str:
    model, outcome = results.primary, results.primary.attrs["outcome_name"]
    control, size = model.tables["effects"]["arm"].iloc[0], (row.upper - row.lower) / 4
    contrast, arms = CONTRASTS.get(row.measure), (arm_name(row.arm), arm_name(control))
    if contrast is None:
        what = f"the mean of {outcome}"
    elif contrast.is_ratio:
        what = f"the {contrast.words} of {outcome}, {' over '.join(arms)},"
    else:
        what = f"the {contrast.words} in {outcome} between {' and '.join(arms)}"
    text = (
        f"At {visit_name(row.visit)}, {what} is {number(row.estimate, size)} (95% interval "
        f"{interval(row.lower, row.upper)}) under {marked(model.id, model.converged)}, which "
        "assumes "
        f"that values are missing {'not ' * model.is_mnar}at random."
    )
    if contrast is None:
        return f"{text} The trial has one arm, so there is no treatment effect."
    side = side_of_null(pd.DataFrame([row])).iloc[0]
    if not side:
        return f"{text} That interval includes no effect."
    direction = "lower" if side < 0 else "higher"
    verdict = {direction: ", which is a benefit", "unknown": ""}.get(
        model.attrs["better"], ", which is a harm"
    )
    return f"{text} The outcome is {direction} on {arm_name(row.arm)}{verdict}."


def _survival(results: Results, arm: str) -> list[str]:
    rows = results.headline[results.headline["arm"] == arm]
    side = side_of_null(rows[rows["model"] == results.primary.id]).iloc[0]
    changed = rows[side_of_null(rows) != side]
    if len(changed):
        names = listing(map(marked, changed["model"], changed["converged"]))
        sentences = [
            f"The conclusion changes under {len(changed)} of the {len(rows)} models: {names}."
        ]
    elif len(rows) > 1:
        unsound = int((~rows["converged"]).sum())
        sentences = [
            f"The conclusion is the same under all {len(rows)} "
            f"models{f' ({unsound} not converged)' * bool(unsound)}."
        ]
    else:
        sentences = []
    holds: list[str] = []
    lost: list[str] = []
    for analysis in results.analyses:
        scenarios = scenario_rows(analysis, arm)
        if analysis.method != "completers" and len(scenarios):
            name, count = (
                marked(analysis.name, analysis.converged),
                (side_of_null(scenarios) != side).sum(),
            )
            if analysis.visit != results.visit:
                name += f" (which looks at {visit_name(analysis.visit)})"
            if count and len(scenarios) > 1:
                name += f" ({count} of {len(scenarios)} scenarios)"
            if (
                count
                and "mar_lower" in scenarios
                and (side_of_null(scenarios, "mar_") != side).all()
            ):
                name += " (as does its own result under MAR)"
            (lost if count else holds).append(name)
    verdicts = [
        f"{verb} under {listing(analyses, 8)}"
        for verb, analyses in (("holds", holds), ("changes", lost))
        if analyses
    ]
    if verdicts:
        sentences.append(f"In the sensitivity analyses it {', and '.join(verdicts)}.")
    return sentences


def tipping_sentence(analysis: Analysis, arm: str, scale: Scale) -> str:
    points = [point for point in analysis.tipping.itertuples() if point.arm == arm]
    if not points:
        return ""
    point, source = (
        points[0],
        f" ({analysis.name}, at {visit_name(analysis.visit)})" + UNSOUND * (not analysis.converged),
    )
    whose = arm_name(point.setting.partition("[")[2][:-1])
    if point.status == NEVER_TIPS and point.searched_to == 0:
        return f"No {point.setting} that was tried works against the result{source}."
    if point.status == NEVER_TIPS:
        reach = (
            f"{point.setting} from {int(analysis.method != 'delta')} to {number(point.searched_to)}"
        )
        return f"The result never tips in the range tried, {reach}{source}."
    if point.status != TIPS:
        return f"The result is {point.status}, so it has no tipping point{source}."
    error = f"Monte Carlo error {number(point.mcse, point.mcse)}"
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
    start = (
        "its events' strategies predict"
        if analysis.is_reference_based
        else "missing at random predicts"
    )
    return (
        f"It is overturned if the {what} of dropouts on {whose} is {change} than {start}: "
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
        undecided = borderline_effects(results.primary.tables["effects"], results.visit)
        reasons += [f"{results.primary.id}: {caution}" for caution in undecided]
    by_caution: dict[str, list[str]] = {}
    for analysis in results.analyses:
        for caution in analysis.cautions:
            by_caution.setdefault(caution, []).append(analysis.name)
    for caution in penalty_cautions(results.pooled):
        by_caution.setdefault(caution, []).append("imputation")
    reasons += [f"{listing(names)}: {caution}" for caution, names in by_caution.items()]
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
