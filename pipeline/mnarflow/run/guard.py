"""Keep a run off the files that are not its own, and keep outdated results from looking current.

Snakemake deletes a job's outputs and its log before the job starts, so all is checked before that:
as the run starts, and again as each job ends.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from mnarflow.run.keys import REPORT, TABLES, Step
from mnarflow.run.outputs import CLOSING, is_for_readers, step_of, steps_after
from mnarflow.store.files import remove_partial_files
from mnarflow.store.record import Record


class Jobs(Protocol):
    """What the guard needs of a `Workspace`."""

    out: Path
    keys: dict[Step, str]

    @property
    def outputs_for_readers(self) -> Mapping[Path, Step]: ...
    def is_current(self, step: Step) -> bool: ...
    def outputs(self, step: Step) -> list[str]: ...
    def by_products(self, step: Step) -> str: ...
    def is_received(self, path: Path) -> bool: ...
    def waits_for(self, other: object) -> bool: ...


@dataclass(frozen=True)
class Guard:
    """`plans` are those of any endpoints, and then that of the whole folder."""

    record: Record
    plans: Sequence[Jobs]

    def refuse_what_is_in_the_way(self, scheduled: Collection[Path] = ()) -> None:
        """`scheduled` are the outputs of the jobs that Snakemake will run, if that is known."""
        paths: list[Path] = []
        for plan in self.plans:
            due = set(self._due(plan, scheduled))
            due |= {later for step in due for later in steps_after(step)}
            if paths and plan is self.plans[-1]:  # An endpoint has work to do.
                due |= {TABLES, REPORT}
            published = self.published(plan)
            for step in plan.keys:
                written = list(self._files_of(plan, step))
                if step in due:
                    paths += written
                    paths += [path for path in published[step] if not self.record.is_input(path)]
                else:
                    paths += filter(self.record.is_input, written)
        self.record.refuse_unless_ours(paths)

    def refuse_what_was_saved_since(self, later: Collection[Path] = ()) -> None:
        """While jobs run: a user's file where a job that is still to come has a report or table.

        `later` are outputs that will be made again even if they are up to date.
        """
        paths = [
            path
            for plan in self.plans
            for path, step in plan.outputs_for_readers.items()
            if path in later or not plan.is_current(step)
        ]
        # Each is looked at twice, as another job may be replacing it just now.
        self.record.refuse_unless_ours([path for path in paths if not self.record.is_ours(path)])

    def clear_the_way(self, scheduled: Collection[Path]) -> None:
        """As work starts, remove what is outdated, so that no kill can leave it looking current."""
        if not scheduled:
            return
        self.refuse_what_is_in_the_way(scheduled)
        self.record.begin()
        for plan in reversed(self.plans):
            self._withdraw(plan, self._due(plan, scheduled))
        self.record.remove(filter(self.record.is_input, self.record.paths()))
        folders = {self.record.place, *(path.parent for path in self.record.paths())}
        for plan in self.plans:
            folders |= {plan.out / "store", *plan.out.glob("store/*/"), *plan.out.glob(".work/**/")}
        remove_partial_files(folders)

    def withdraw_what_follows(self, plan: Jobs, step: Step) -> None:
        """What one job can safely remove while others run: only what must wait for it."""
        following = [(plan, steps_after(step))]
        if step not in (TABLES, REPORT):
            waiting = [other for other in self.plans if other is not plan and other.waits_for(plan)]
            following += [(other, steps_after(step)) for other in waiting]
        if plan is not self.plans[-1]:  # The summary's report waits for every endpoint's.
            following.append((self.plans[-1], [REPORT]))
        for owner, steps in following:
            self._withdraw(owner, [each for each in steps if not owner.is_current(each)])

    def published(self, plan: Jobs) -> dict[Step, list[Path]]:
        """What has been written for readers, by the step of a plan that now answers for it."""
        inner = [other.out for other in self.plans if other.out.parent.parent == plan.out]
        found: dict[Step, list[Path]] = {step: [] for step in plan.keys}
        for path in self.record.paths():
            if path.is_relative_to(plan.out) and not any(map(path.is_relative_to, inner)):
                name = path.relative_to(plan.out).as_posix()
                if is_for_readers(name):
                    found[step_of(name, plan.keys)].append(path)
        return found

    def _withdraw(self, plan: Jobs, steps: Sequence[Step]) -> None:
        published = self.published(plan)
        paths = [path for step in steps for path in published[step]]
        # The reports lie nearest the top, and go first.
        self.record.remove(sorted(paths, key=lambda path: len(path.parts)))

    def _due(self, plan: Jobs, scheduled: Collection[Path]) -> list[Step]:
        return [
            step
            for step in plan.keys
            if any(plan.out / name in scheduled for name in plan.outputs(step))
            or not plan.is_current(step)
        ]

    def _files_of(self, plan: Jobs, step: Step) -> Iterator[Path]:
        """All that a step may write, where it could meet a file or a folder of the user's."""
        declared = (plan.out / name for name in plan.outputs(step) if name != CLOSING)
        yield from (path for path in declared if not plan.is_received(path))
        if step.stage in ("fit", "replicates"):
            yield plan.out / "store" / "any"
        log = plan.out / "logs" / step.stage / f"{step.name}.log"
        # Snakemake leaves an empty log for a job that was stopped before it began.
        if not log.is_file() or log.stat().st_size:
            yield log
        if pattern := plan.by_products(step):
            for path in (
                *plan.out.glob("tables/*"),
                *plan.out.glob("figures/*"),
                *plan.out.glob("rtf/*"),
            ):
                if re.fullmatch(pattern, path.relative_to(plan.out).as_posix()):
                    yield path
            yield plan.out / "figures" / "any"
            yield plan.out / "rtf" / "any"
