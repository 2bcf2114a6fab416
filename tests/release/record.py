"""Record what a release stores and offers. Run it with that release installed:

    python -m tests.release.record tests/data/COMMIT FAMILY...

The records are never made again: they are what later releases must still open and honour.
"""

import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import mnarflow
import pandas as pd
import yaml
from mnarflow.cli.arguments import parser

from tests.projects import DATA, Project, finish, start
from tests.trials import long_frame, simulated

MEAN = "visit * arm + x"
OUTCOMES = {
    "normal": {"mean": MEAN},
    "student_t": {"mean": MEAN, "covariance": "ar1"},
    "probit": {"mean": MEAN},
    "poisson": {"mean": MEAN, "priors": {"default": "normal(0, 2)"}},
    "negative_binomial": {"mean": MEAN, "random": "1"},
    "zip": {"mean": MEAN, "covariance": "none", "zero": "arm"},
    "zinb": {"mean": MEAN, "covariance": "none"},
    "poisson_transition": {"mean": f"{MEAN} + log_prev_rate"},
    "skewed": {"mean": MEAN, "covariance": "ar1"},
    "binary": {"mean": MEAN, "covariance": "ar1"},
    "ordinal": {"mean": MEAN, "covariance": "ar1"},
}
PLAN = {
    "reml": {"mmrm": {"outcome": "m"}},
    "estimands": {"last": {}, "average": {"visits": [2, 3]}, "gain": {"responder": "y > 0"}},
}
"""What the output folder has beside its models and sensitivity analyses."""
STUDY = {
    "replicates": 2,
    "design": {"arms": {"placebo": 20, "drug": 20}, "visits": [1, 2]},
    "truth": {
        "outcome": {"mean": "arm", "covariance": "ar1"},
        "missingness": {"dropout": "prev"},
        "values": {
            "outcome": {"Intercept": 0, "arm[T.drug]": -0.5},
            "covariance": {"sigma": 1, "rho": 0.5},
            "dropout": {"Intercept": -1, "prev": 0.5},
        },
    },
    "sampler": {"chains": 2, "min_ess": 100},
    "scores": True,
    "scenarios": {
        "normal": {},
        "probit": {
            "truth": {
                "outcome": {"family": "probit"},
                "values": {"covariance": {"sigma": None, "alpha": 0.5}},
            }
        },
    },
}


def columns(out):
    return {path.stem: list(pd.read_csv(path)) for path in sorted(out.glob("tables/*.csv"))}


def files(out):
    shown = (path for path in out.rglob("*") if path.is_file())
    names = (path.relative_to(out).as_posix() for path in shown)
    return sorted(name for name in names if not name.startswith((".", "store/", "logs/")))


def interface():
    """The arguments of each function, and the flags of each command."""
    functions = [name for name in mnarflow.__all__ if inspect.isfunction(getattr(mnarflow, name))]
    commands = next(action for action in parser()._actions if action.dest == "command").choices
    return {
        "functions": {
            name: [
                [parameter.name, parameter.kind.name, repr(parameter.default)]
                for parameter in inspect.signature(getattr(mnarflow, name)).parameters.values()
            ]
            for name in functions
        },
        "flags": {
            name: [flag for action in subparser._actions for flag in action.option_strings]
            for name, subparser in commands.items()
        },
    }


def record_family(family, scratch, target):
    outcome = {"family": family, **OUTCOMES[family]}
    has_lag, is_continuous = family == "poisson_transition", family in ("normal", "student_t")
    is_count_or_binary = family not in ("normal", "student_t", "skewed", "ordinal")
    panel = simulated(outcome, n=60, visits=3, gaps=0.04, baseline=has_lag)[0]
    analyses = {"tip": {"method": "delta", "delta": {"active": [0, 1]}}}
    analyses["other"] = {"method": "mar" if has_lag else "jump_to_reference"}
    if is_count_or_binary:
        analyses["rates"] = {"method": "pattern_mixture", "l": {"active": [1, 2]}, "c": 0.1}
    project = Project.make(
        scratch / family,
        long_frame(panel),
        data=DATA | {"file": f"{family}.csv"} | ({"baseline": "before"} if has_lag else {}),
        outcomes={"m": outcome},
        missingness={"ignorable": {}} | ({"mnar": {"dropout": "y"}} if is_continuous else {}),
        sensitivity={k: {"model": "m--ignorable", "draws": 40, **v} for k, v in analyses.items()},
        imputation={"model": "m--ignorable", "m": 2},
        sampler={"chains": 2, "min_ess": 100},
        **(PLAN if family == "normal" else {}),
    )
    (project.folder / "trial.csv").rename(project.folder / f"{family}.csv")
    project.run()
    shutil.copy(project.folder / f"{family}.csv", target)
    shutil.copy(project.file, target / f"{family}.yaml")
    shutil.copy(project.posterior("m--ignorable"), target / f"{family}.nc")
    if family == "normal":
        shutil.make_archive(target / "normal-results", "xztar", project.out)
        sent = target / "normal-bare.nc"
        finish(start("export", "--no-subject-data", project.posterior("m--ignorable"), sent))
    models = json.loads((project.out / "manifest.json").read_text())["models"]
    hashes = {model: entry["fit_hash"] for model, entry in models.items()}
    return {"hashes": hashes, "columns": columns(project.out), "files": files(project.out)}


def record_study(scratch, target):
    (target / "study.yaml").write_text(yaml.safe_dump(STUDY, sort_keys=False))
    finish(start("study", target / "study.yaml", "--out", scratch / "study"))
    shutil.copytree(scratch / "study" / "store", target / "study-store")
    return {"columns": columns(scratch / "study")}


def main(target, families):
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        runs = {family: record_family(family, Path(scratch), target) for family in families}
        record = interface() | {"runs": runs, "study": record_study(Path(scratch), target)}
    (target / "record.json").write_text(json.dumps(record) + "\n")
    root = Path(mnarflow.__file__).parents[2]
    shutil.make_archive(target / "configs", "xztar", root, "config")
    shutil.make_archive(target / "schemas", "xztar", root / "workflow" / "schemas")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2:])
