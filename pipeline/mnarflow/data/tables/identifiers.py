"""Keep the subjects' identifiers out of the user's own words, where those are sent to others."""

import re
from collections.abc import Iterable

from mnarflow.config.data_spec import DataSpec

_CDISC_IDENTIFIERS = ("USUBJID", "SUBJID")
_CLAUSES = re.compile(r"""\b(?:and|or)\b|(?:'[^']*'|"[^"]*"|(?!\b(?:and|or)\b).)+""", re.DOTALL)
_SHORT = re.compile(r"\d{1,3}|\D{1,3}")
_NAMING = r"\b(?:subject|subj|patient|participant|pt|id)\W*(?:(?:no|number)\W*)?"


def identifier_in(text: str, data: DataSpec) -> str | None:
    """The first column of identifiers that the text names."""
    columns = "|".join(map(re.escape, (*data.subject, *_CDISC_IDENTIFIERS)))
    named = re.search(rf"(?<!\w)(?:{columns})(?!\w)", text, re.IGNORECASE)
    return named[0] if named else None


def stated_where(data: DataSpec, where: str | None = None) -> str | None:
    """This `where`, or else `data.where`, less any condition that picks out subjects by name."""
    where = where or data.where
    if where is None or not identifier_in(where, data):
        return where
    clauses = _CLAUSES.findall(where)
    for k, clause in enumerate(clauses):
        if named := identifier_in(clause, data):
            opened = clause.count("(") - clause.count(")")
            clauses[k] = f"{'(' * opened}a condition on {named}{')' * -opened}"
    return " ".join(clause.strip() for clause in clauses)


def without_subjects(text: str, subjects: Iterable[str]) -> str:
    """Put [ID] in place of each subject's identifier that is a word of the text."""
    if text.isdigit():  # A code, which must stay apart from the other codes.
        return text
    folded = text.casefold()
    found = [subject for subject in subjects if subject.casefold() in folded]
    for subject in sorted(found, key=lambda subject: (-len(subject), subject)):
        # The 3 of "Grade 3 AE" is nobody, and that of "patient 3" is someone.
        before = _NAMING if _SHORT.fullmatch(subject) else r"(?<!\w)"
        text = re.sub(rf"({before}){re.escape(subject)}(?!\w)", r"\1[ID]", text, flags=re.I)
    return text
