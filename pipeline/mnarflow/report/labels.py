"""The labels that the config and the data files give to arms, columns, models and analyses.

Nearly every sentence, table and figure names an arm. So the labels are put in force for the
length of a piece of work, and `words.py` reads them there.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from mnarflow.results.results import Results


@dataclass(frozen=True)
class Labels:
    arms: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """With these labels in force, as a worker must be told."""
        with self.in_force():
            return function(*arguments)


_CURRENT: ContextVar[Labels] = ContextVar("labels")


def current_labels() -> Labels:
    return _CURRENT.get(Labels())


def labels_of(results: Results) -> Labels:
    """The config's come before the files'. Arms that share a label keep their codes too."""
    treatments = {str(arm): text for arm, text in results.settings.get("treatments", {}).items()}
    counts = Counter(
        [*treatments.values(), *{*(results.facts.arms if results.facts else ())} - {*treatments}]
    )
    arms = {
        arm: f"{text} ({arm})" if counts[text] > 1 else text for arm, text in treatments.items()
    }
    of_files = results.facts.titles if results.facts else {}
    return Labels(arms, {**of_files, **results.settings.get("labels", {})})
