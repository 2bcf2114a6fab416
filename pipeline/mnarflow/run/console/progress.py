"""A progress bar on a terminal, a line per step anywhere else, and news of long steps."""

import sys
import threading
import time
from dataclasses import dataclass

from tqdm import tqdm

LONG_SECONDS = 20.0
"""When a step is first reported as long, and then the time between reports."""

_MOST_REPORTED = 3


def announce(line: str) -> None:
    """Print a line, above the bar if there is one."""
    tqdm.write(line, file=sys.stderr)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


@dataclass
class _Running:
    began: float
    news: str = ""


class Progress:
    """With no `steps` it has no bar and counts nothing, but still reports long steps."""

    def __init__(self, steps: int) -> None:
        self.steps, self.done = steps, 0
        self.bar = tqdm(
            total=steps,
            file=sys.stderr,
            disable=not (steps and sys.stderr.isatty()),
            unit="step",
            leave=False,
            dynamic_ncols=True,
        )
        self._running: dict[str, _Running] = {}
        self._closed = threading.Event()
        self._reporter: threading.Thread | None = None
        self._lock = threading.Lock()

    def begin(self, step: str) -> None:
        with self._lock:
            self._running[step] = _Running(time.monotonic())
            if self._reporter is None:
                self._reporter = threading.Thread(target=self._report_long_steps, daemon=True)
                self._reporter.start()

    def describe(self, step: str, news: str) -> None:
        self._running[step].news = news
        self.bar.set_postfix_str(f"{step}: {news}")

    def finish(self, step: str, failed: bool) -> None:
        with self._lock:
            seconds = time.monotonic() - self._running.pop(step).began
            self.done += 1
            self.bar.update()
            if self.steps and self.bar.disable:
                outcome = "FAILED" if failed else f"{seconds:.1f} s"
                announce(f"[{self.done}/{max(self.steps, self.done)}] {step}: {outcome}")

    def drop(self, step: str) -> None:
        """Forget a step that was stopped, through no fault of its own."""
        with self._lock:
            del self._running[step]

    def close(self) -> None:
        self._closed.set()
        self.bar.close()

    def _report_long_steps(self) -> None:
        reported = time.monotonic()
        while not self._closed.wait(LONG_SECONDS / 20):
            self.bar.refresh()
            now = time.monotonic()
            with self._lock:
                running = list(self._running.items())
            long = [
                (step, running_step)
                for step, running_step in running
                if now - running_step.began > LONG_SECONDS
            ]
            # The reports thin out, so that a night's run leaves a log that can be read.
            if long and now - reported > max(LONG_SECONDS, min((now - long[0][1].began) / 5, 600)):
                reported = now
                long.sort(key=lambda item: not item[1].news)
                for step, running_step in long[:_MOST_REPORTED]:
                    line = f"{step} has run for {duration(now - running_step.began)}"
                    announce(f"{line}: {running_step.news}" if running_step.news else line)
