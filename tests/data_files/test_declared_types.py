"""What a file declares of its columns is believed, in every format."""

import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.data.formats.readers import read_table
from mnarflow.data.long_table import long_table

from tests.data_files.files import WRITERS, adam_trial, cleaned, config_of, saved, warned

FRAME = adam_trial()
NUMBER = FRAME["USUBJID"].str[1:].astype(int)
REGIONS = FRAME.assign(REGION=np.array(["NA", "EU", "AP"])[NUMBER % 3])
TYPED = [kind for kind in WRITERS if kind != "csv"]


@pytest.mark.parametrize("kind", TYPED)
@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 99), empty=st.sampled_from([None, "", " "]))
def test_every_format_gives_the_same_table_null_or_blank(tmp_path_factory, kind, seed, empty):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("same")
    outside, unflagged = rng.permutation(24)[:3], rng.random(len(FRAME)) < 0.2
    frame = REGIONS.assign(
        ITTFL=np.where(NUMBER.isin(outside), None, "Y"), ANL01FL=FRAME["ANL01FL"].mask(unflagged)
    )
    keys = {"where": "ANL01FL == 'Y' and ITTFL == 'Y'", "factors": {"REGION": ["NA"]}}
    plain = cleaned(saved(frame, folder), "arm + BASE + REGION", **keys)
    flags = ["ITTFL", "ANL01FL", "ABLFL", "DTYPE"]
    frame[flags] = frame[flags].astype(object).where(frame[flags].notna(), empty)
    frame = frame.sample(frac=1, random_state=seed)
    other = cleaned(saved(frame, folder, kind), "arm + BASE + REGION", **keys)
    pd.testing.assert_frame_equal(long_table(other.panel), long_table(plain.panel))
    assert len(other.panel.subjects) == 21
    assert other.panel.observed.sum() == ((frame["ITTFL"] == "Y") & (frame["ANL01FL"] == "Y")).sum()


@pytest.mark.parametrize("kind", TYPED)
def test_text_is_a_factor_and_na_is_one_of_its_levels(tmp_path, kind):
    frame = REGIONS.assign(POOL=(701 + NUMBER % 4).astype(str))
    covariates = cleaned(saved(frame, tmp_path, kind), "arm + POOL + REGION").panel.covariates
    assert covariates["POOL"].levels == ("701", "702", "703", "704")
    assert covariates["REGION"].levels == ("AP", "EU", "NA")


@pytest.mark.parametrize("kind", ["parquet", "rds"])
def test_a_factor_keeps_its_order_of_levels(tmp_path, kind):
    dose = pd.Categorical(np.array(["1", "20", "3"])[NUMBER % 3], ["3", "20", "1"])
    panel = cleaned(saved(FRAME.assign(DOSE=dose), tmp_path, kind), "arm + DOSE").panel
    assert panel.covariates["DOSE"].levels == ("3", "20", "1")
    assert panel.covariates["DOSE"].values[:3].tolist() == [2, 1, 0]


def test_codes_in_a_csv_draw_a_warning_until_the_config_settles_them(tmp_path):
    path = saved(FRAME.assign(centre=701 + NUMBER % 4, SITEGR1=701 + NUMBER % 3), tmp_path)
    assert warned(cleaned(path, "arm + centre + BASE"), "centre looks like codes")
    assert not warned(cleaned(path, "arm + centre + BASE"), "BASE")
    for mean, keys in [("arm + C(centre)", {}), ("arm + centre", {"numeric": ["centre"]})]:
        assert not warned(cleaned(path, mean, **keys), "centre")
    assert len(cleaned(path, "arm + SITEGR1").panel.covariates["SITEGR1"].levels) == 3


def test_na_in_a_csv_is_a_level_if_the_config_or_its_quotes_say_so(tmp_path):
    path = saved(REGIONS, tmp_path)
    with pytest.raises(InputError, match=r"data\.factors: \{REGION: \[NA\]\}"):
        cleaned(path, "arm + REGION")
    assert len(cleaned(path, where="REGION != 'NA'").panel.subjects) == 16
    both = cleaned(path, "arm + REGION", where="REGION in ['NA', 'EU']")
    assert both.panel.covariates["REGION"].levels == ("EU", "NA")
    quoted = REGIONS.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, na_rep="missing")
    path.write_text(quoted.replace('"missing"', "NA"))
    assert cleaned(path, "arm + REGION").panel.covariates["REGION"].levels == ("AP", "EU", "NA")
    path.write_text(quoted.replace('"missing"', '"NA"'))
    with pytest.raises(InputError, match="REGION is missing"):
        cleaned(path, "arm + REGION")


def test_a_condition_on_a_word_that_is_not_there_is_never_silent(tmp_path):
    path = saved(REGIONS.replace({"REGION": {"NA": None}}), tmp_path, "parquet")
    with pytest.raises(InputError, match="REGION is never 'NA'"):
        cleaned(path, where="REGION != 'NA'")
    assert warned(cleaned(path, where="REGION != 'Europe'"), "REGION is never 'Europe'")


def r_vector(values, **attributes):
    """R's serialisation of a vector of text, numbers or other such vectors."""

    def integer(*numbers):
        return np.array(numbers, ">i4").tobytes()

    def characters(text):
        return integer(9, -1) if text is None else integer(0x40009, len(text)) + text.encode()

    if isinstance(values[0], bytes):
        kind, body = 19, b"".join(values)
    elif isinstance(values[0], str):
        kind, body = 16, b"".join(map(characters, values))
    else:
        kind, body = 14, np.array(values, ">f8").tobytes()
    pairs = [integer(0x402, 1) + characters(name) + item for name, item in attributes.items()]
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
    end_of_attributes = integer(254) if attributes else b""
    return integer(flags, len(values)) + body + b"".join(pairs) + end_of_attributes


def r_frame(columns):
    """The bytes of an .rds file with these vectors as a data frame."""
    about = {"names": r_vector(list(columns)), "class": r_vector(["data.frame"])}
    start = b"X\n" + np.array([3, 0x40000, 0x30500, 5], ">i4").tobytes() + b"UTF-8"
    return start + r_vector(list(columns.values()), **about)


def test_labels_and_declared_missing_values_of_r(tmp_path):
    labelled = {"class": r_vector(["haven_labelled_spss", "haven_labelled"])}
    labels = r_vector([2, 1], names=r_vector(["North", "South"]))
    columns = {
        "score": r_vector(
            [1, 77, 95, 4], na_values=r_vector([77]), na_range=r_vector([90, 99]), **labelled
        ),
        "site": r_vector([1, 2, 2, 1], labels=labels, **labelled),
        "region": r_vector(["NA", None, "EU", ""]),
        "day": r_vector([0, 366, np.nan, 1], **{"class": r_vector(["Date"])}),
    }
    (tmp_path / "d.rds").write_bytes(r_frame(columns))
    table = read_table(tmp_path / "d.rds", DataSpec())
    np.testing.assert_array_equal(table.numbers("score"), [1, np.nan, np.nan, 4])
    assert list(table.text("site")) == ["South", "North", "North", "South"]
    assert list(table.text("region")) == ["NA", None, "EU", None]
    assert [text and text[:10] for text in table.text("day")] == [
        "1970-01-01",
        "1971-01-02",
        None,
        "1970-01-02",
    ]


def test_dataset_json_version_1_0_and_a_copy_cut_short(tmp_path):
    items = [{"name": "USUBJID", "type": "string"}, {"name": "AVAL", "type": "decimal"}]
    group = {"records": 2, "items": items, "itemData": [["007", "1.50"], ["008", None]]}
    path = tmp_path / "adeff.json"
    path.write_text(json.dumps({"clinicalData": {"itemGroupData": {"IG.ADEFF": group}}}))
    table = read_table(path, DataSpec())
    assert list(table.text("USUBJID")) == ["007", "008"]
    np.testing.assert_array_equal(table.numbers("AVAL"), [1.5, np.nan])
    path.write_text(path.read_text().replace('"records": 2', '"records": 3'))
    with pytest.raises(InputError, match="declares 3 records and holds 2"):
        read_table(path, DataSpec())


def test_a_workbook_with_a_read_me_units_a_total_and_formulas(tmp_path):
    expected, path = cleaned(saved(FRAME, tmp_path)).panel.digest(), saved(FRAME, tmp_path, "xlsx")
    book = openpyxl.load_workbook(path)
    sheet, change = book.active, list(FRAME).index("CHG") + 1
    sheet.insert_rows(2)
    sheet.cell(2, change, "points")
    sheet.append(["Total", *[None] * (change - 2), FRAME["CHG"].sum()])
    sheet.cell(1, 20, "unused"), sheet.cell(5, 20, "=1+1")
    notes = book.create_sheet("Read me", 0)
    for line in (["Column", "Meaning"], ["USUBJID", "the subject"], ["CHG", "the change"]):
        notes.append(line)
    book.save(path)
    trial = cleaned(path)
    assert trial.panel.digest() == expected
    assert trial.log["reason"].str.contains("units|sums up").sum() == 2
    cell = sheet.cell(6, change, "=1+1").coordinate
    book.save(path)
    with pytest.raises(InputError, match=f"cell {cell}: CHG is a formula"):
        cleaned(path)


def test_numbers_in_quotes_and_empty_sections_of_a_config(tmp_path):
    written = {"sampler": {"min_ess": "200"}, "report": None, "sensitivity": None}
    config = config_of(tmp_path / "a.csv", sections=written, times={"007": "1.5"}, control="1.0")
    assert (config.sampler.min_ess, config.report, config.sensitivity) == (200, {}, None)
    assert (config.data.times, config.data.control) == ({"007": 1.5}, "1.0")
    with pytest.raises(InputError, match="must be a whole number"):
        config_of(tmp_path / "a.csv", sections={"sampler": {"min_ess": "2.5"}})
