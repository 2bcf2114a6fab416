"""Numbers and names as a reader expects them."""

import math
from collections.abc import Iterable
from typing import Any

from mnarflow.model.families.measures import CONTRASTS, MEAN

UNSOUND = " (not converged)"
MEASURES = {MEAN.name: "mean"} | {name: contrast.words for name, contrast in CONTRASTS.items()}


def number(value: Any, like: float | None = None) -> str:
    """Three significant digits; or the decimals at which `like`, an error, shows two or three."""
    if value is None or math.isnan(value):
        return "–"
    size = abs(like) if like and math.isfinite(like) else abs(value)
    if not size or math.isinf(size):
        return f"{value:g}"
    decimals = max((2 if like is None else 1 + (size >= 1)) - math.floor(math.log10(size)), 0)
    text = f"{value:.3g}" if decimals > 7 or abs(value) >= 1e12 else f"{value:,.{decimals}f}"
    return text.replace("-", "−") if float(text.replace(",", "")) else text.lstrip("-")


def fixed(value: Any, decimals: int = 1) -> str:
    return "–" if math.isnan(value) else f"{value:,.{decimals}f}".replace("-", "−")


def interval(lower: float, upper: float) -> str:
    error = (upper - lower) / 4 or None
    return f"{number(lower, error)} to {number(upper, error)}"


def estimate(row: Any) -> str:
    """Of anything with `lower` and `upper`, and an `estimate` or else a `mean`."""
    centre = number(
        row.estimate if hasattr(row, "estimate") else row.mean, (row.upper - row.lower) / 4 or None
    )
    return f"{centre} ({interval(row.lower, row.upper)})"


def share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.0%})" if total else "0"


def listing(names: Iterable[str], most: int = 5) -> str:
    names = list(names)
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def marked(name: str, converged: Any) -> str:
    return name if converged else name + UNSOUND


def visit_name(label: str) -> str:
    return label if label[:1].isalpha() else f"visit {label}"


def arm_name(label: str) -> str:
    return label if label[:1].isalpha() else f"arm {label}"


def p_value(p: float) -> str:
    return "<0.0001" if p < 1e-4 else fixed(p, 4)


def p_words(p: float) -> str:
    """What follows the letter p."""
    return "< 0.0001" if p < 1e-4 else f"= {p:.4f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def adjustment(method: str) -> str:
    return "a fixed sequence" if method == "sequence" else f"{method.title()}'s method"
