"""The errors that are shown as a message, with no traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad config or data. The message names the place and the fix; the exit status is 2."""


class RunError(RuntimeError):
    """A run that could not finish though its input was sound. The exit status is 1."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or key before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists the known ones."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = list(by_folded.values())
    if not names:
        return "Remove it."
    return f"Use one of: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
