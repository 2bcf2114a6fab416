"""Counts, lists and visits in sentences."""

import math
import re
from collections.abc import Iterable, Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def agreeing(count: int, one: str, several: str) -> str:
    """The count, and the words that agree with it: 1 subject has, 2 subjects have."""
    return f"{count:,} {one if count == 1 else several}"


def visit_name(label: str) -> str:
    return label if label[:1].isalpha() else f"visit {label}"


def listing(names: Iterable[str], most: int = 5) -> str:
    names = list(names)
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def capital(text: str) -> str:
    """Capitalise the first word, unless it is one such as eGFR or a column's name."""
    return text[:1].upper() + text[1:] if re.match(r"[a-z-]+(?:[ ,.:]|$)", text) else text


def some_of(names: Sequence[str], most: int) -> str:
    """List the first `most` names, with dots if there are more."""
    return ", ".join([*names[:most], "..."] if len(names) > most else names)


def rounded(value: float, places: int) -> float:
    """Half away from zero, as SAS rounds. A half that floating point has blurred is a half."""
    scaled = float(f"{abs(value) * 10**places:.12g}")
    return math.copysign(math.floor(scaled + 0.5) / 10**places, value) if scaled < 1e11 else value


def percentage(share: float, places: int = 0) -> str:
    """A share that is neither none nor all is never shown as 0% or 100%."""
    shown, step = rounded(100 * share, places), 10**-places
    if shown == 0 and share > 0:
        return f"<{step:.{places}f}%"
    if shown == 100 and share < 1:
        return f">{100 - step:.{places}f}%"
    return f"{shown:.{places}f}%"
