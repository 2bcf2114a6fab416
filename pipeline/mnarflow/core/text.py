"""Turn the bytes of a data file or a config into text."""

import math

from charset_normalizer import CharsetMatch, from_bytes

from mnarflow.core.errors import InputError

# In order of preference. `utf_16` and `utf_32` are tried only on a file with their byte order mark.
_ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252", "latin_1"]
# Nearly any short file passes for these, so they are offered only for one that holds a zero byte.
_UNMARKED_UTF_16 = ["utf_16_le", "utf_16_be"]


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, in the stated encoding or else a usual one, without its byte order mark."""
    try:
        text = content.decode(encoding) if encoding else _in_usual_encoding(content)
    except (UnicodeError, LookupError):
        text = None
    if text is None or "\0" in text:
        raise InputError(f"this is not text in {encoding or 'any usual encoding'}.")
    return text.removeprefix("\ufeff")


def _in_usual_encoding(content: bytes) -> str:
    """charset-normalizer finds the encodings that fit, and our order chooses among them.

    Its threshold and its ranking judge how much a text looks like prose, which a table does not:
    they refuse sound files, and read a short UTF-8 file's `±` as `Â±`.
    """
    candidates = _ENCODINGS + _UNMARKED_UTF_16 if b"\0" in content else _ENCODINGS
    matches = from_bytes(
        content, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False
    )

    def preference(match: CharsetMatch) -> tuple[bool, bool, int]:
        """UTF-16 has no line ends in the wrong byte order, and zeros when read byte by byte."""
        text = str(match)
        is_one_line = "\n" not in text and "\r" not in text
        return is_one_line, "\0" in text, candidates.index(match.encoding)

    return str(min(matches, key=preference))
