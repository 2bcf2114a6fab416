"""The key from the report's titles to the names in the config and the tables."""

from mnarflow.report.document import Section, TableBlock
from mnarflow.report.sections.models import anchor
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.results.results import Results


def names_section(results: Results) -> Section:
    others = [*(fit.name for fit in results.reml), *results.analysis_named]
    rows = [[name, analysis_title(results, name)] for name in (*others, *results.by_id)]
    links = [*(f"analysis-{name}" for name in others), *map(anchor, results.by_id)]
    note = "The appendices and the files in tables/ use these names."
    if any("@" in name for name, _ in rows):
        note += " One with an @ was run on the values that the estimand after it leaves."
    table = TableBlock("The models and analyses", ["Name", "Title"], rows, 2, note, links)
    return Section("Names", [table], "names")
