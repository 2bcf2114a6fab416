"""Tables that pass from one job to another."""

from pathlib import Path

import pandas as pd

from mnarflow.store.files import write_whole


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    write_whole(path, table.to_parquet(index=False))
