"""The section that lists the reasons for caution."""

from functools import partial

from mnarflow.report.document import Bullets, Section, Text
from mnarflow.report.sentences.titles import titles_of
from mnarflow.results.analyses import stacked
from mnarflow.results.doubts import reasons_for_doubt
from mnarflow.results.results import Results


def cautions_section(results: Results) -> Section:
    if reasons := reasons_for_doubt(results, partial(titles_of, results)):
        return Section("Reasons for caution", [Bullets(reasons, style="warning")], "cautions")
    text = "Every model converged, and no check of the data or the fits gave a warning."
    checks = stacked(model.checks for model in results.models)
    if len(checks) and (outside := int(checks["outside"].sum())):
        text += (
            f" Of {len(checks)} predictive checks, {outside} fell outside the model's 95% range. "
            "One in twenty does so by chance, and each model's section lists its own."
        )
    return Section("Reasons for caution", [Text(text)], "cautions")
