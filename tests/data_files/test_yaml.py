"""A config's labels stay as they were written, and its mistakes are named by line."""

import pytest
from mnarflow.config.yaml_file import read_yaml
from mnarflow.core.errors import InputError

LABELS = ["No", "yes", "off", "y", "007", "01.5", "1_2", "0x1F", "0o7", "12:30", "2024-01-02", "="]
VALUES = {"1_000": 1000, "-3": -3, "1e3": 1e3, ".5e3": 500.0, "TRUE": True, "~": None, "": None}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
        return read_yaml(tmp_path / "config.yaml")

    return read


@pytest.mark.parametrize("header", ["", "%YAML 1.1\n---\n"])
@pytest.mark.parametrize("label", [*LABELS, ".inf", ".nan"])
def test_a_label_stays_text(read, header, label):
    assert read(f"{header}control: {label}") == {"control": label}


@pytest.mark.parametrize("written", VALUES)
def test_numbers_and_switches_are_not_text_unless_quoted(read, written):
    loaded = read(f"bare: {written}\nquoted: '{written}'")
    assert loaded == {"bare": VALUES[written], "quoted": written}
    assert type(loaded["bare"]) is type(VALUES[written])


def test_keys_are_as_written(read):
    keys = [*LABELS, "1.50", "1.5", "1", "1.0", "true", "null"]
    assert list(read("\n".join(f"{key}: 0" for key in keys))) == keys


def test_a_colon_needs_no_space_before_a_bracket_or_comma(read):
    loaded = read("é: {a:[0, 1], b:{c:}, d:, e: y:arm, f: 'g:[h]'}\ni: j:[k]")
    assert loaded == {
        "é": {"a": [0, 1], "b": {"c": None}, "d": None, "e": "y:arm", "f": "g:[h]"},
        "i": "j:[k]",
    }


def test_merge_keys(read):
    loaded = read(
        "a: &a {x: 1, 1.50: 1}\nb: &b {<<: *a, x: 2}\nc: {<<: [*b, *a], z: 3}\nd: {<<: *b}\ne: *b"
    )
    assert loaded["b"] == loaded["d"] == loaded["e"] == {"x": 2, "1.50": 1}
    assert loaded["c"] == {"x": 2, "1.50": 1, "z": 3}


def expanding(template):
    """Nine short lines, each of which repeats the one before ten times."""
    lines = [f"a{k}: &a{k} " + template % ", ".join([f"*a{k - 1}"] * 10) for k in range(1, 9)]
    return "\n".join(["a0: &a0 {x: 1}", *lines])


MISTAKES = {
    "duplicate": ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is already given on line 1"),
    "quoted duplicate": ("1: a\n'1': b", "line 2: the key '1' is already given on line 1"),
    "duplicate beside a merge": ("a: &a {x: 1}\nb:\n  <<: *a\n  y: 1\n  y: 2", "line 5.*line 4"),
    "list as key": ("a: 1\n[b]: 2", "line 2: a key must be a name"),
    "tab": ("a:\n\tb: 1", "line 2: not valid YAML"),
    "colon": ("a: 1\nb: c: d", "line 2: not valid YAML"),
    "unknown alias": ("a: 1\nb: *c", "line 2: not valid YAML"),
    "code": ("a: !!python/object/apply:os.getcwd []", "line 1: not valid YAML"),
    "bad tag": ("a: !!bool maybe", "not valid YAML"),
    "bad version": ("%YAML 1.9\n---\na: 1", "not valid YAML"),
    "empty": ("", "not a config"),
    "infinite": ("a: 1e999", "finite number"),
    "deep": ("a: " + "[" * 30 + "]" * 30, "too deeply nested"),
    "very deep": ("a:\n" + "- " * 2000 + "b", "not valid YAML"),
    "endless": ("a: &a [*a]", "too deeply nested"),
    "expanding aliases": (expanding("[%s]"), "too large"),
    "expanding merges": (expanding("{<<: [%s]}"), "too large"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_message(read, mistake):
    text, pattern = MISTAKES[mistake]
    with pytest.raises(InputError, match=rf"config\.yaml.*{pattern}"):
        read(text)
