"""A progress bar on a terminal, and one line per step anywhere else."""

import sys

from tqdm import tqdm


class Progress:
    """With no steps it shows nothing."""

    def __init__(self, steps: int) -> None:
        self.steps, self.done = steps, 0
        self.stream = sys.stderr
        shown = bool(steps) and self.stream.isatty()
        self.bar = tqdm(
            total=steps,
            file=self.stream,
            disable=not shown,
            unit="step",
            leave=False,
            dynamic_ncols=True,
        )

    def describe(self, text: str) -> None:
        self.bar.set_postfix_str(text)

    def finish(self, step: str, failed: bool, seconds: float) -> None:
        self.done += 1
        self.bar.update()
        if self.steps and self.bar.disable:
            outcome = "FAILED" if failed else f"{seconds:.1f} s"
            self.stream.write(f"[{self.done}/{max(self.steps, self.done)}] {step}: {outcome}\n")

    def close(self) -> None:
        self.bar.close()
