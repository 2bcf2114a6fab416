"""Numbers and names as a reader expects them."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from mnarflow.core.measures import (
    CONTRASTS,
    DIED,
    EVENT_RATE,
    GEOMETRIC_MEAN,
    MEAN,
    PAIRS,
    category_of,
    category_probability,
)
from mnarflow.core.phrases import capital, listing, percentage, rounded
from mnarflow.core.terms import LOG_RANK, as_configured
from mnarflow.report.labels import current_labels
from mnarflow.results.scenarios import Setting


class _MeasureWords(dict[str, str]):
    def __missing__(self, name: str) -> str:
        """An ordinal outcome's categories are the trial's own, and a plugin may add contrasts."""
        if name in CONTRASTS:
            return CONTRASTS[name].words
        if (category := category_of(name)) is None:
            raise KeyError(name)
        return category_probability(category).words


UNSOUND = " (not converged)"
MEASURES = _MeasureWords(
    {MEAN.name: "mean"}
    | {each.name: each.words for each in (GEOMETRIC_MEAN, EVENT_RATE, DIED, *PAIRS)}
)


_MOST_DECIMALS = 7


def decimals(errors: Iterable[Any]) -> int:
    """For a whole column: those at which its smallest error shows two digits, or from 1 three."""
    size = min((abs(error) for error in errors if error and math.isfinite(error)), default=1.0)
    return max(1 + (size >= 1) - math.floor(math.log10(size)), 0)


def fixed(value: Any, places: int = 1) -> str:
    if value is None or math.isnan(value):
        return "–"
    is_extreme = places > _MOST_DECIMALS or abs(value) >= 1e12
    text = f"{value:.3g}" if is_extreme else f"{rounded(value, places):,.{places}f}"
    return text.replace("-", "−") if float(text.replace(",", "")) else text.lstrip("-")


def number(value: Any, like: float | None = None) -> str:
    """Three significant digits; or the decimals at which `like`, an error, shows two or three."""
    if like and math.isfinite(like):
        return fixed(value, decimals([like]))
    if value is None or not value or not math.isfinite(value):
        return fixed(value, 0)
    return fixed(value, max(2 - math.floor(math.log10(abs(value))), 0))


def stated(value: float) -> str:
    """A number that the user gave, or one of a grid, with no digits added."""
    return f"{value + 0.0:.10g}".replace("-", "−")


def column(values: Iterable[float], like: Iterable[float] | None = None) -> list[str]:
    """With even decimals, at which the middling one of `like`, or of them, shows three digits."""
    values = list(values)
    sizes = sorted(
        abs(value) for value in (values if like is None else like) if value and math.isfinite(value)
    )
    places = max(2 - math.floor(math.log10(sizes[len(sizes) // 2])), 0) if sizes else 0
    return [fixed(value, places) for value in values]


def interval_decimals(rows: pd.DataFrame) -> int:
    return decimals((rows["upper"] - rows["lower"]) / 4) if len(rows) else 0


def interval(lower: float, upper: float, places: int) -> str:
    return f"{fixed(lower, places)} to {fixed(upper, places)}"


def estimate(row: Any, places: int | None = None) -> str:
    """Of anything with `lower` and `upper`, and an `estimate` or else a `mean`."""
    places = decimals([(row.upper - row.lower) / 4]) if places is None else places
    centre = fixed(row.estimate if hasattr(row, "estimate") else row.mean, places)
    return f"{centre} ({interval(row.lower, row.upper, places)})"


def share(count: int, total: int) -> str:
    return f"{count:,} ({percentage(count / total)})" if total else "0"


def marked(name: str, converged: Any) -> str:
    return name if converged else name + UNSOUND


def arm_name(label: str) -> str:
    """In a sentence, where a code such as 1 or T cannot stand alone."""
    if label in current_labels().arms:
        return f"“{current_labels().arms[label]}”"
    return label if label[:1].isalpha() and len(label) > 1 else f"arm {label}"


def arm_title(label: str) -> str:
    """As a heading. A label keeps its own case."""
    if label in current_labels().arms:
        return current_labels().arms[label]
    return label if arm_name(label) == label else capital(arm_name(label))


def label_of(name: str) -> str:
    """Of a column, a model or an analysis: its label, or else the name that it was given."""
    return current_labels().names.get(as_configured(name), as_configured(name))


def quoted(name: str) -> str:
    """The same in a sentence, which must not depend on its grammar."""
    return f"“{label_of(name)}”"


def whose_dropouts(setting: Setting) -> str:
    return ", ".join([listing(map(arm_name, setting.arms), 20), *setting.narrowed])


def p_value(p: float) -> str:
    """One just under 0.05 is not rounded up to it."""
    return "<0.0001" if p < 1e-4 else fixed(min(p, 0.0499) if p < 0.05 else p, 4)


def p_values(rows: pd.DataFrame) -> tuple[list[str], str]:
    """A column of them, and the table's note if some are of the log-rank test."""
    shown = list(map(p_value, rows.get("p_value", rows["se"] * math.nan)))
    if "test" not in rows or not (is_log_rank := rows["test"] == LOG_RANK).any():
        return shown, ""
    marks = is_log_rank.map({True: "‡", False: "\N{FIGURE SPACE}"})
    return list(shown + marks), "‡ marks the log-rank test. Any other p-value is Wald's."


def chance(p: float) -> str:
    """A posterior probability, which draws cannot show to be exactly 0 or 1."""
    return "<0.001" if p < 0.001 else ">0.999" if p > 0.999 else fixed(p, 3)


def p_words(p: float) -> str:
    """What follows the letter p."""
    return "< 0.0001" if p < 1e-4 else f"= {p_value(p)}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def adjustment(method: str) -> str:
    named = {"sequence": "a fixed sequence", "graph": "a graph"}
    return named.get(method, f"{method.title()}'s method")
