"""The section on REML fits."""

from mnarflow.analysis.reml import RemlAnalysis
from mnarflow.report.document import Block, Section, TableBlock, Text
from mnarflow.report.results import Results, is_contrast
from mnarflow.report.words import fixed, interval, number, p_value


def reml_section(results: Results) -> Section:
    return Section("Mixed models for repeated measures", list(map(_fit, results.reml)), "reml")


def _fit(reml: RemlAnalysis) -> Section:
    blocks: list[Block] = [Text(" ".join(reml.notes)), _by_visit(reml), _tried(reml)]
    for arm, entries in reml.covariance.groupby("arm", sort=False):
        visits = list(entries["visit"].unique())
        rows = [
            [visit, *map(number, own["covariance"])]
            for visit, own in entries.groupby("visit", sort=False)
        ]
        caption = f"Residual covariance in {reml.name}{f', for {arm}' * bool(arm)}"
        blocks.append(
            Section(caption, [TableBlock(caption, ["Visit", *visits], rows)], folded=True)
        )
    return Section(reml.name, blocks, f"analysis-{reml.name}")


def _by_visit(reml: RemlAnalysis) -> TableBlock:
    table, rows = reml.table, []
    size = table["se"].median()
    differences = {(row.visit, row.arm): row for row in table[is_contrast(table)].itertuples()}
    for mean in table[~is_contrast(table)].itertuples():
        rows.append(
            [
                mean.visit,
                mean.arm,
                str(mean.n),
                f"{number(mean.estimate, size)} ({number(mean.se, size)})",
            ]
        )
        if (own := differences.get((mean.visit, mean.arm))) is None:
            rows[-1] += [""] * 4
        else:
            rows[-1] += [f"{number(own.estimate, size)} ({number(own.se, size)})"]
            rows[-1] += [interval(own.lower, own.upper), fixed(own.df), p_value(own.p_value)]
    header = ["Visit", "Arm", "n", "LS mean (SE)", "Difference (SE)", "95% interval", "df", "p"]
    note = "Differences are from the control arm, and p is not adjusted for multiplicity."
    return TableBlock(f"LS means and differences in {reml.name}", header, rows, 2, note)


def _tried(reml: RemlAnalysis) -> TableBlock:
    rows = [
        [
            r.covariance,
            "used" if r.used else f"failed: {r.reason}",
            *map(fixed, (r.minus_2_log_likelihood, r.aic, r.bic)),
        ]
        for r in reml.fits.itertuples()
    ]
    header = ["Covariance", "Result", "−2 REML log likelihood", "AIC", "BIC"]
    return TableBlock(f"The covariance of {reml.name}", header, rows, labels=2)
