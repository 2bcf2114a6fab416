"""A project folder as a user has it, and the commands run on it."""

import contextlib
import io
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import yaml
from mnarflow.cli import main

from tests.trials import long_frame, simulated

DATA = {
    "file": "trial.csv",
    "subject": "id",
    "visit": "week",
    "outcome": "score",
    "arm": "group",
    "control": "control",
}
COLUMNS = {key: value for key, value in DATA.items() if key != "file"}


def small_trial(**shape):
    given = {"arm[T.active]": -1.0, "arm[T.high]": -1.5, "y": 0.3, "prev": 0.3}
    outcome = {"mean": "time + arm + x", "covariance": "ar1"}
    return long_frame(
        simulated(
            outcome,
            {"dropout": "prev + y"},
            gaps=0.04,
            given=given,
            **({"n": 80, "visits": 3} | shape),
        )[0]
    )


@dataclass
class Project:
    folder: Path
    config: dict

    @classmethod
    def make(cls, folder, frame=None, **sections):
        folder.mkdir(parents=True, exist_ok=True)
        (small_trial() if frame is None else frame).to_csv(folder / "trial.csv", index=False)
        config = {
            "data": dict(DATA),
            "outcomes": {"ar": {"mean": "visit * arm + x", "covariance": "ar1"}},
            "missingness": {"ignorable": {}, "mnar": {"dropout": "prev + y"}},
            "sampler": {"min_ess": 200},
        }
        return cls(folder, config | sections)

    @property
    def file(self):
        path = self.folder / "config.yaml"
        text = yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
        if not path.exists() or yaml.safe_load(path.read_text()) != self.config:
            path.write_text(text)
        return path

    @property
    def out(self):
        return self.folder / "out"

    def start(self, *more, **options):
        return start("run", self.file, "--out", self.out, "--cores", "2", *more, **options)

    def run(self, *more, status=0, **options):
        return finish(self.start(*more, **options), status)

    def refits(self):
        """The models that a dry run would fit, with the reasons."""
        status, text = command("run", self.file, "--out", self.out, "--dry-run")
        assert status == 0, text
        lines = (
            line.removeprefix("would fit ")
            for line in text.splitlines()
            if line.startswith("would fit")
        )
        return dict(line.split(": ", 1) for line in lines)

    def table(self, name):
        return pd.read_csv(self.out / "tables" / f"{name}.csv", dtype={"visit": str})

    def posterior(self, model):
        return self.out / "models" / model / "posterior.nc"


def command(*arguments):
    """Run a command that starts no workflow, in this process. Returns its status and output."""
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        status = main(list(map(str, arguments)))
    return status, text.getvalue()


def start(*arguments, module="mnarflow", env=None, **options):
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        env=os.environ | (env or {}),
        **options,
    )


def finish(process, status=0, seconds=600):
    text = process.communicate(timeout=seconds)[0]
    assert process.returncode == status, text
    assert "Traceback" not in text, text
    return text


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the wait timed out"
        time.sleep(0.05)
    return found
