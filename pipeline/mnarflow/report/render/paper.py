"""How tables and numbers are laid out on paper, in Word and in RTF."""

import re

from mnarflow.report.document import TableBlock

_CHARACTER, _PADDING = 92, 170
"""The width of a table's average character, and of a cell's margins."""
_WITHIN_A_NUMBER = re.compile(
    r"(?<=\d) to (?=[−<]?\d)|(?<=\b[pnN]) [=<] (?=\d)|(?<=\d) (?=\([−<>]?\d)"
)


def unbroken(text: str) -> str:
    """With no place to break a line inside an interval, a p-value, or a count and its share."""
    return _WITHIN_A_NUMBER.sub(lambda found: found[0].replace(" ", "\xa0"), text)


def column_widths(block: TableBlock, room: int) -> list[int]:
    """A number stays on one line. Words wrap, and share what room is left by their length.

    They are in twentieths of a point, for type of 8 points, and may need more than the `room`.
    """
    least, wanted = [], []
    for k, (header, *texts) in enumerate(zip(block.header, *block.rows, strict=True)):
        pieces = texts if k >= block.labels else " ".join(texts).split()
        longest = max(
            len(piece) for piece in [*pieces, *(f"{word}." for word in header.split(" ")), ""]
        )
        least.append(_PADDING + _CHARACTER * (longest if k >= block.labels else min(longest, 30)))
        wanted.append(_PADDING + _CHARACTER * max(longest, *map(len, [header, *texts])))
    spare = sum(wanted) - sum(least)
    if sum(wanted) <= room:
        return [int(width * min(room / sum(wanted), 1.5)) for width in wanted]
    if sum(least) >= room:
        return least
    share = (room - sum(least)) / spare
    return [int(low + share * (high - low)) for low, high in zip(least, wanted, strict=True)]
