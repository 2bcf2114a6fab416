"""What a whole config asks of the data file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mnarflow.analysis.estimands.asking import columns_asked
from mnarflow.config.data_spec import BASELINE
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.config.spec import ModelSpec
from mnarflow.core.errors import located
from mnarflow.data.formats.readers import Files
from mnarflow.data.tables.needs import Needs
from mnarflow.data.tables.row_filter import RowFilter
from mnarflow.data.tables.wanted import wanted_by
from mnarflow.model.joint import needs_of
from mnarflow.plan.section import columns_read


def further_columns(
    estimands: Sequence[EstimandSpec], analyses: Mapping[str, Any], has_baseline: bool
) -> dict[str, str]:
    """Those that estimands and sensitivity analyses name, each with the first key that does."""
    columns: dict[str, str] = {}
    for spec in estimands:
        for name in columns_asked(spec):
            if not (name == BASELINE and has_baseline):
                columns.setdefault(name, f"estimands.{spec.name}")
    for key, entry in analyses.items():
        with located(f"sensitivity.{key}"):
            columns = dict.fromkeys(columns_read(entry), f"sensitivity.{key}") | columns
    return columns


def config_needs(config: Config) -> Needs:
    by_reml = [ModelSpec(config.outcomes[spec.outcome]) for spec in config.reml]
    needs = needs_of([*config.models, *by_reml])
    has_baseline = config.data.baseline is not None
    further = further_columns(config.estimands, config.sensitivity or {}, has_baseline)
    further = {name: key for name, key in further.items() if name not in needs.covariates}
    groups = {spec.by for spec in config.estimands} & further.keys()
    covariates = {**needs.covariates, **further}
    events = [entry.get("events") for entry in (config.sensitivity or {}).values()]
    records = [
        keys[key]
        for keys in events
        if isinstance(keys, Mapping)
        for key in keys.keys() & {"reason", "end", "start", "day"}
    ]
    for spec in config.estimands:
        records += (
            RowFilter(spec.where, f"estimands.{spec.name}.where").columns if spec.where else ()
        )
    as_factors = {*needs.as_factors, *map(str, groups)}
    return replace(needs, covariates=covariates, as_factors=as_factors, records=records)


def files_of(configs: Sequence[Config]) -> Files:
    """So that a file is read once, for all of these."""
    columns: set[str] = set()
    for config in configs:
        with located(config.source):
            columns.update(wanted_by(config.data, config_needs(config)).columns or ())
    return Files(columns)
