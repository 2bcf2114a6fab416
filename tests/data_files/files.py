"""A small ADaM trial, and ways to save and clean it."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import rdata
from mnarflow.config.load import config_from_mapping
from mnarflow.data.clean import load_trial
from mnarflow.model.joint import needs_of

WEEKS = [2, 4, 8]
ADAM = {"subject": "USUBJID", "visit": "AVISIT", "outcome": "CHG", "arm": "TRTP"}


def adam_trial(n=24):
    """Subjects 0 and 1 have only a baseline row, and 2 to 7 miss the last visit."""
    rng, rows = np.random.default_rng(0), []
    for k in range(n):
        base = float(rng.integers(15, 30))
        subject = {"USUBJID": f"S{k:02}", "TRTP": ["Placebo", "Drug"][k % 2], "PARAMCD": "TOTAL"}
        subject |= {"BASE": base}
        for week in [0, *WEEKS][: 1 if k < 2 else 3 if k < 8 else 4]:
            change = float(rng.integers(-90, 40)) / 10 if week else np.nan
            visit = {"AVISIT": f"Week {week}" if week else "Day 1", "AVISITN": week}
            flags = {"ABLFL": None if week else "Y", "ANL01FL": "Y" if week else None}
            values = {"ADY": 7 * week + 1, "AVAL": base + np.nan_to_num(change), "CHG": change}
            rows.append(subject | visit | values | flags | {"DTYPE": None})
    return pd.DataFrame(rows)


def _dataset_json(frame, path):
    kinds = {name: "double" if frame[name].dtype.kind in "fi" else "string" for name in frame}
    columns = [{"name": name, "dataType": kind} for name, kind in kinds.items()]
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    about = {"datasetJSONVersion": "1.1.0", "records": len(rows), "columns": columns}
    if path.suffix == ".ndjson":
        path.write_text("\n".join(map(json.dumps, [about, *rows])))
    else:
        path.write_text(json.dumps(about | {"rows": rows}))


def _with_object_text(frame):
    texts = [name for name in frame.select_dtypes(exclude=["number", "category"])]
    return frame.assign(**{n: frame[n].astype(object).where(frame[n].notna(), None) for n in texts})


def _blank(frame):
    texts = [name for name in frame if frame[name].dtype.kind == "O"]
    return frame.fillna(dict.fromkeys(texts, ""))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "rds": lambda frame, path: rdata.write_rds(path, _with_object_text(frame)),
    "xpt": lambda frame, path: pyreadstat.write_xport(_blank(frame), str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(_blank(frame), str(path)),
    "dta": lambda frame, path: pyreadstat.write_dta(_blank(frame), str(path)),
    "json": _dataset_json,
    "ndjson": _dataset_json,
}


def saved(frame, folder, kind="csv", name="adeff"):
    WRITERS[kind](frame.reset_index(drop=True), path := folder / f"{name}.{kind}")
    return path


def config_of(path, mean="visit * arm + BASE", sections=None, **data):
    data = ADAM | {"file": path, "control": "Placebo"} | data
    data = {key: value for key, value in data.items() if value is not None}
    return config_from_mapping(
        {"data": data, "outcomes": {"m": {"mean": mean}}, **(sections or {})}
    )


def cleaned(path, mean="visit * arm + BASE", **data):
    config = config_of(path, mean, **data)
    return load_trial(config.data, needs_of(config.models))


def warned(trial, words):
    return any(words in warning for warning in trial.cautions)


def assert_log_adds_up(trial):
    log = trial.log[(trial.log["file"] == trial.source) | (trial.log["action"] == "added")]
    totals = log.groupby("action")[["rows", "subjects"]].sum()
    totals = totals.reindex(["read", "added", "left out", "used"], fill_value=0)
    left = totals.loc["read"] + totals.loc["added"] - totals.loc["left out"]
    assert left.tolist() == totals.loc["used"].tolist()
    assert left["subjects"] == len(trial.panel.subjects)
