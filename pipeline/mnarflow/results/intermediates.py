"""The files that pass from one job to the next: NetCDF for arrays, Parquet for tables, and JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from cattrs.preconf.json import make_converter

from mnarflow.results.analyses import Analysis, ModelAnswers, RemlAnalysis
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.trial import TrialFacts
from mnarflow.scoring.dic_o import ADEQUACY_COLUMNS, Integration
from mnarflow.scoring.table import Score
from mnarflow.store.files import write_together, write_whole
from mnarflow.store.netcdf import dataset_bytes, read_dataset
from mnarflow.store.parquet import write_parquet

INTEGRATION, SUMMARY_FILES = "dic_o.nc", ("summary.json", "scores.parquet")
Result = TypeVar("Result", Analysis, RemlAnalysis, ModelAnswers)
RESULT_KINDS = {"sensitivity": Analysis, "reml": RemlAnalysis, "answers": ModelAnswers}
"""By stage, which is also their folder under analyses/."""


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    write_together({folder / name: content for name, content in files.items()})


def integration_files(integration: Integration) -> dict[str, bytes]:
    axes = ("chain", "draw", "subject")
    arrays = {"joint": (axes, integration.joint), "missingness": (axes, integration.missingness)}
    attrs = {
        "scores": json.dumps(list(map(asdict, integration.scores))),
        "adequacy": json.dumps(integration.adequacy.to_dict("records")),
    }
    return {INTEGRATION: dataset_bytes(xr.Dataset(arrays, {"draw": integration.kept}, attrs))}


def read_integration(path: Path) -> Integration:
    stored = read_dataset(path)
    return Integration(
        kept=stored["draw"].values,
        joint=stored["joint"].values,
        missingness=stored["missingness"].values,
        scores=[Score(**score) for score in json.loads(stored.attrs["scores"])],
        adequacy=pd.DataFrame(json.loads(stored.attrs["adequacy"]), columns=ADEQUACY_COLUMNS),
    )


def _by_column(table: pd.DataFrame) -> list[tuple[Any, str, list[Any]]]:
    return [(name, str(column.dtype), column.tolist()) for name, column in table.items()]


def _from_columns(stored: list[Any], _: type) -> pd.DataFrame:
    columns = {
        name: np.array(values, dtype) if dtype in _PLAIN else pd.Series(values, dtype=dtype)
        for name, dtype, values in stored
    }
    return pd.DataFrame(columns, copy=False)


_PLAIN = ("float64", "int64", "bool")
_json = make_converter()
_json.register_unstructure_hook(pd.DataFrame, _by_column)
_json.register_structure_hook(pd.DataFrame, _from_columns)


def write_facts(facts: TrialFacts, path: Path) -> None:
    write_whole(path, _json.dumps(facts))


def read_facts(path: Path) -> TrialFacts:
    return _json.loads(path.read_bytes(), TrialFacts)


def summary_files(summary: ModelSummary) -> dict[str, bytes]:
    """Its tables are small, and go in the JSON. The scores are also there for a user's rules."""
    contents = _json.dumps(summary).encode(), summary.tables["scores"].to_parquet(index=False)
    return dict(zip(SUMMARY_FILES, contents, strict=True))


def read_summary(folder: Path) -> ModelSummary:
    return _json.loads((folder / "summary.json").read_bytes(), ModelSummary)


def write_result(result: Result, folder: Path) -> None:
    """Each of its tables, and the rest in summary.json."""
    emptied: dict[str, Any] = dict.fromkeys(tables_of(type(result)), pd.DataFrame())
    for name in emptied:
        write_parquet(getattr(result, name), folder / f"{name}.parquet")
    write_whole(folder / "summary.json", _json.dumps(replace(result, **emptied)))


def read_result(kind: type[Result], folder: Path) -> Result:
    tables = {name: pd.read_parquet(folder / f"{name}.parquet") for name in tables_of(kind)}
    return replace(_json.loads((folder / "summary.json").read_bytes(), kind), **tables)


def tables_of(kind: Any) -> list[str]:
    return [each.name for each in fields(kind) if each.type is pd.DataFrame]
