"""Who was analysed, and from which file, as a table's title and its foot say them."""

import re
from collections.abc import Iterable

import pandas as pd

from mnarflow.core.package import __version__
from mnarflow.core.phrases import capital, listing
from mnarflow.report.words import arm_title, label_of
from mnarflow.results.answered import Answered
from mnarflow.results.results import Results

_FLAG = re.compile(r"""(\w+FL)\s*==?\s*['"]Y['"]""")
_OF_ROWS = re.compile(r"(PARAMCD|PARAM|ANL\d\dFL)\s*==?\s*('[^']*'|\"[^\"]*\")")
_ADAM_POPULATIONS = {
    "FASFL": "Full analysis set",
    "ITTFL": "Intent-to-treat population",
    "SAFFL": "Safety population",
    "PPROTFL": "Per-protocol population",
    "RANDFL": "Randomised population",
}


def population_label(results: Results) -> str:
    """The config's, or else that of the population's flag in `data.where`, with any other terms."""
    if described := results.settings.get("population"):
        return capital(described.rstrip("."))
    where = (results.facts and results.facts.where) or ""
    if re.search(r"(?i)\b(or|not)\b|[|~()]", where):
        return ""
    terms = [
        term
        for term in re.split(r"(?i)\s+and\s+|\s*&+\s*", where.strip())
        if not _OF_ROWS.fullmatch(term)
    ]
    for term in terms:
        if (flag := _FLAG.fullmatch(term)) and (label := _of_flag(flag[1])):
            others = " and ".join(each for each in terms if each != term)
            return f"{label}, with {others}" if others else label
    return ""


def _of_flag(name: str) -> str:
    if re.search(r"(?i)population|set\b", label_of(name)):
        return re.sub(r"(?i) flag$", "", label_of(name))
    return _ADAM_POPULATIONS.get(name, "")


def population_lines(
    results: Results,
    estimand: Answered | None = None,
    rows: pd.DataFrame | None = None,
    whose: str = "this analysis",
) -> list[str]:
    """Its name, each arm's size, and the number behind any `rows` that leave subjects out."""
    facts, account = results.facts, estimand and estimand.account
    label = population_label(results)
    name = label or "All subjects analysed"
    if facts and facts.where and not label:
        name = f"Subjects with {facts.where}"
    if recorded := results.populations.get(results.primary.id):
        name = capital(recorded)
    if facts is None:
        return [name, f"N = {results.primary.attrs['subjects']:,}"]
    sizes = dict(facts.arms)
    if account and account.where:
        name += f", of whom those with {account.where}"
        sizes = account.values.groupby("arm", sort=False)["subjects"].first().to_dict()
    lines = [name, "; ".join(f"{arm_title(arm)} (N = {size:,})" for arm, size in sizes.items())]
    if rows is not None:
        analysed = rows.drop_duplicates("subgroup")["n"].sum()
        if 0 < analysed < sum(sizes.values()):
            lines.append(f"{analysed:,.0f} of them are in {whose}")
    return lines


def source_line(endpoints: Iterable[Results]) -> str:
    files = dict.fromkeys(each.facts.source for each in endpoints if each.facts)
    source = listing(filter(None, files), 20)
    return f"Source: {source + ', analysed by ' if source else ''}mnarflow {__version__}."
