"""Containers, truncated files, and what reading costs."""

import gzip
import json
import time
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from mnarflow.cli.init.config import starter_config
from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.data.formats import readers, sizes
from mnarflow.data.formats.readers import read_table
from mnarflow.plan.prepare import prepare_files

from tests.data_files.files import WRITERS, adam_trial, cleaned, config_of, saved
from tests.data_files.test_declared_types import r_frame, r_vector
from tests.projects import DATA, Project, command, small_trial

FRAME = adam_trial()
PLAIN = FRAME.drop(columns="DTYPE").fillna({"ABLFL": "", "ANL01FL": ""})


@pytest.fixture
def right(tmp_path):
    return cleaned(saved(FRAME, tmp_path, name="plain")).panel.digest()


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz"])
def test_compressed_text(tmp_path, right, ending):
    FRAME.to_csv(path := tmp_path / f"adeff.csv.{ending}", index=False)
    assert cleaned(path).panel.digest() == right


def test_a_parquet_folder_and_its_parts_as_inputs(tmp_path, right):
    FRAME.to_parquet(path := tmp_path / "adeff.parquet", partition_cols=["TRTP", "AVISITN"])
    (path / "_SUCCESS").touch()
    assert cleaned(path).panel.digest() == right
    assert len(DataSpec(path).files) == 8
    FRAME.drop(columns="CHG").to_parquet(path / "other.parquet")
    with pytest.raises(InputError, match="has other columns"):
        cleaned(path)


def transport(tmp_path, frame, name, **options):
    pyreadstat.write_xport(frame, str(path := tmp_path / "one.xpt"), table_name=name, **options)
    return path.read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(tmp_path, right, version):
    frames = {"ADSL": PLAIN[["USUBJID", "BASE"]], "ADEFF": PLAIN, "ADEFF2": PLAIN.assign(CHG=1.0)}
    parts = [
        transport(tmp_path, dataset, name, file_format_version=version)
        for name, dataset in frames.items()
    ]
    (path := tmp_path / "all.xpt").write_bytes(parts[0] + parts[1][240:])
    assert cleaned(path).panel.digest() == right
    path.write_bytes(parts[0] + parts[1][240:] + parts[2][240:])
    with pytest.raises(InputError, match="ADSL, ADEFF, ADEFF2"):
        cleaned(path)
    assert cleaned(path, sheet="adeff").panel.digest() == right


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_transport_text_in_either_encoding_beside_a_cut_label(tmp_path, encoding):
    words = ["Zürich", "5 µg", "“a” €"]
    if encoding == "utf-8":
        words += ["α", "安慰剂"]
    stand_ins = [str(k) * 12 for k in range(len(words))]
    content = transport(tmp_path, pd.DataFrame({"A": stand_ins}), "T", column_labels=["label"])
    for word, stand_in in zip(words, stand_ins, strict=True):
        head, _, tail = content.rpartition(stand_in.encode())
        content = head + word.encode(encoding).ljust(12) + tail
    (path := tmp_path / "text.xpt").write_bytes(content.replace(b"label", b"labe\xc3"))
    assert read_table(path, DataSpec()).text("A").tolist() == words


@pytest.mark.parametrize("kind", [*WRITERS, "csv.gz"])
def test_a_truncated_file_is_refused(tmp_path, kind):
    path = saved(FRAME, tmp_path, kind.removesuffix(".gz"))
    content = gzip.compress(path.read_bytes()) if kind == "csv.gz" else path.read_bytes()
    cut = len(content) * 3 // 4
    if kind == "csv":
        cut = content.index(b"TOTAL", cut)
    path.write_bytes(content[: cut // 80 * 80 if kind == "xpt" else cut])
    with pytest.raises(InputError, match=r"adeff.*(cut short|whole)"):
        cleaned(path)


def test_a_quote_that_is_never_closed_loses_no_rows(tmp_path):
    lines = FRAME.assign(NOTE="a").to_csv(index=False).splitlines()
    for row in (5, len(lines) - 3):
        (path := tmp_path / "a.csv").write_text(
            "\n".join([*lines[:row], lines[row][:-1] + '"a', *lines[row + 1 :], ""])
        )
        with pytest.raises(InputError, match=rf"row {row + 1}: .*never closed"):
            cleaned(path)


def test_a_row_is_named_by_its_line_after_a_value_of_two_lines(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        'id,y,note\n1,2,"two\nlines"\n\n2, "3", "a, b"\n3,bad,\n'
    )
    with pytest.raises(InputError, match="row 6: y is 'bad'"):
        read_table(path, DataSpec()).numbers("y")


def test_integer64(tmp_path):
    whole = np.array([5, -3, np.iinfo(np.int64).min, 2**60 + 1])
    column = r_vector([0.0] * 4, **{"class": r_vector(["integer64"])})
    column = column.replace(bytes(32), whole.astype(">i8").tobytes(), 1)
    (path := tmp_path / "a.rds").write_bytes(r_frame({"n": column}))
    assert read_table(path, DataSpec()).text("n").tolist() == ["5", "-3", None, str(2**60 + 1)]


def test_decimals_of_dataset_json(tmp_path):
    rows = [["2,100.5"], ["-1,000"], ["0.25"], [""], [None]]
    about = {"columns": [{"name": "A", "dataType": "decimal"}], "rows": rows}
    (path := tmp_path / "a.json").write_text(json.dumps(about))
    found = read_table(path, DataSpec()).numbers("A")
    np.testing.assert_array_equal(found, [2100.5, -1000, 0.25, np.nan, np.nan])


def test_a_stray_formatted_cell_is_no_row(tmp_path, right):
    book = openpyxl.load_workbook(path := saved(FRAME, tmp_path, "xlsx"))
    book.active["XFD1048576"].font = book.active["XFD1"].font = openpyxl.styles.Font(bold=True)
    book.save(path)
    trial = cleaned(path)
    assert trial.panel.digest() == right and "skipped" not in set(trial.log["action"])


@pytest.mark.parametrize("kind", WRITERS)
def test_only_the_columns_that_are_needed_are_read_and_all_are_suggested(tmp_path, kind):
    path = saved(FRAME.assign(WEIGHT=1.5), tmp_path, kind)
    assert "WEIGHT" not in cleaned(path).records.reader.roster.main.table.frame
    with pytest.raises(InputError, match="Did you mean 'WEIGHT'"):
        cleaned(path, "arm + WIEGHT")


def test_a_file_is_read_once_for_all_endpoints(tmp_path, monkeypatch):
    read, text = [], readers.read_text
    monkeypatch.setattr(
        readers, "read_text", lambda path, *more: read.append(path) or text(path, *more)
    )
    frame = small_trial().assign(other=lambda rows: -rows["score"])
    endpoints = {"a": {}, "b": {"data": {"outcome": "other"}}}
    assert command("check", Project.make(tmp_path, frame, endpoints=endpoints).file)[0] == 0
    assert len(read) == 1


def test_a_file_that_expands_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "_AT_ONCE", 1000)
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6))
    with pytest.raises(InputError, match="expands to over 1 MB"):
        sizes.expanded(path, 10**6)
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
        archive.infolist()[0].file_size = 2_100_000_000
    with pytest.raises(InputError, match="expands to over 2,000 MB"):
        read_table(path, DataSpec())


def test_a_slow_read_says_so(tmp_path, monkeypatch, capsys):
    text = readers.read_text
    monkeypatch.setattr(readers, "SLOW_SECONDS", 0.01)
    monkeypatch.setattr(readers, "read_text", lambda *given: time.sleep(0.5) or text(*given))
    cleaned(saved(FRAME, tmp_path))
    assert "Reading adeff.csv" in capsys.readouterr().err


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("factor", [1e300, 1e-300])
def test_an_extreme_number_is_refused_before_numpy_can_warn(tmp_path, factor):
    with pytest.raises(InputError, match=r"row \d+: CHG is .* too extreme"):
        cleaned(saved(FRAME.assign(CHG=FRAME["CHG"] * factor), tmp_path))


GRID = {"model": "ar--ignorable", "method": "delta", "draws": 20_000}
GRID["delta"] = {arm: list(range(100)) for arm in ("active", "control")}
BOOTSTRAP = {"model": "ar--ignorable", "method": "mar", "estimator": "bootstrap"}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"sensitivity": {"s": GRID}, "estimands": {"a": {}, "b": {}}}, "2 × 10,000 × 20,000"),
        ({"sensitivity": {"s": BOOTSTRAP | {"resamples": 20_000, "imputations": 50}}}, "1,000,000"),
        ({"sampler": {"warmup": 10**9}}, "warmup: is 1000000000, but must be at most"),
        ({"scores": {"dic_o": {"q": 10**9}}}, "q: is 1000000000, but must be at most"),
        ({"cluster": {"slurm": {"memory": "16"}}}, "memory"),
        ({"cluster": {"slurm": {"memory": "a lot"}}}, "Write it as 16G"),
        ({"cluster": {"slurm": {"walltime": "1h"}}}, "Write it as 01:30:00"),
        ({"cluster": {"slurm": {"queue": "a b"}}}, "Write it as one word"),
        ({"data": DATA | {"time_zone": "Tokyo"}}, "Asia/Tokyo"),
    ],
)
def test_settings_past_their_limits(tmp_path, sections, message):
    status, text = command("check", Project.make(tmp_path, **sections).file)
    assert status == 2 and message in text and "^" not in text, text


def test_a_parquet_folder_has_linked_parts_and_parts_of_other_types(tmp_path):
    frame, folder, elsewhere = adam_trial(), tmp_path / "parts", tmp_path / "elsewhere"
    folder.mkdir(), elsewhere.mkdir()
    frame[:40].astype({"TRTP": "category"}).to_parquet(folder / "a.parquet")
    frame[40:].to_parquet(elsewhere / "b.parquet")
    (folder / "more").symlink_to(elsewhere)
    np.testing.assert_array_equal(cleaned(folder).panel.y, cleaned(saved(frame, tmp_path)).panel.y)


def test_a_visit_that_no_estimand_asks_of_need_not_be_estimable(tmp_path):
    frame = adam_trial()
    frame = frame[(frame["AVISITN"] < 8) | (frame["TRTP"] == "Drug")]
    sections = {"estimands": {"early": {"visits": ["Week 4"]}}}
    assert (
        prepare_files(config_of(saved(frame, tmp_path), sections=sections)).asked[0].visit
        == "Week 4"
    )


def test_init_asks_of_centres_that_allocate_unevenly(tmp_path):
    frame = adam_trial(60)
    is_third = frame["USUBJID"].str[1:].astype(int) % 5 == 0
    frame["SITEID"] = np.where((frame["TRTP"] == "Drug") ^ is_third, "a", "b")
    assert "cluster: SITEID # UNSURE" in starter_config(
        saved(frame, tmp_path), tmp_path, None, None
    )
