"""What a run is asked to do, from the `config` that Snakemake holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator, ValidationError
from referencing import Registry
from referencing.jsonschema import DRAFT202012

from mnarflow.config.blind import blinded
from mnarflow.config.schema import load_schema
from mnarflow.config.yaml_file import plain, read_yaml
from mnarflow.core.errors import InputError

_OF_THE_RUN = ("out", "config_file", "console", "blind")
_SCHEMAS = (
    "config.schema.yaml",
    "estimands.schema.yaml",
    "sensitivity.schema.yaml",
    "study.schema.yaml",
)


@dataclass(frozen=True)
class Request:
    """`sections` are an analysis's or a study's, with relative paths that start from `folder`.

    `shown_out` is `out` as the user wrote it. The rest is set only by mnarflow's own commands,
    which show their progress on the `console`.
    """

    sections: Mapping[str, Any]
    source: str
    folder: Path
    file: Path | None
    out: Path
    shown_out: Path
    console: bool = False
    is_study: bool = False
    workers: int | None = None
    replicates: int | None = None

    @classmethod
    def of_file(cls, file: Path, out: Path, blind: bool = False, **console: Any) -> "Request":
        whole, sections = file.absolute(), read_yaml(file)
        sections = blinded(sections) if blind else sections
        return cls(sections, str(file), whole.parent, whole, out, out, **console)


def request_from(config: Mapping[str, Any], configfiles: Sequence[Any], root: Path) -> Request:
    """The config as passed is what runs. Its files only lend their folder and their spelling.

    `root` has the Snakefile in use and its example. It need not be where mnarflow is installed.
    """
    if "console" in config:
        given = dict(config["console"])
        file, out = Path(config["config_file"]), Path(config["out"])
        shown = Path(given.pop("out"))
        sections, source = read_yaml(file), given.pop("source")
        sections = blinded(sections) if given.pop("blind", False) else sections
        return Request(sections, source, file.parent, file, out, shown, True, **given)
    out = Path(str(config.get("out", "results")))
    if set("{}") & set(str(out)):
        raise InputError(f"out: Snakemake cannot take the braces in '{out}'. Use `mnarflow run`.")
    passed = {key: value for key, value in config.items() if key not in _OF_THE_RUN}
    files = [Path(name) for name in configfiles]
    sections, home = _as_written(passed, files)
    if home is None and ("config_file" in config or not (files or _is_whole(passed))):
        file = Path(config.get("config_file", root / "config" / "config.yaml"))
        sections, home = _merged(read_yaml(file), plain(sections, "config")), file
    source, is_study = str(home or "config"), "truth" in sections
    sections = plain(sections, source)
    _read_numbers(sections, _SCHEMAS[-1] if is_study else _SCHEMAS[0])
    if (blind := _scalar(str(config.get("blind", False)))) not in (True, False):
        raise InputError(f"blind: '{blind}' is neither true nor false. Write blind=true.")
    sections = blinded(sections) if blind else sections
    home = home and home.absolute()
    folder = home.parent if home else Path.cwd()
    return Request(sections, source, folder, home, out, out, is_study=is_study)


def _is_whole(passed: Mapping[str, Any]) -> bool:
    """Otherwise it has only changes, which are made to the example."""
    return "truth" in passed or "outcomes" in passed or "data" in passed


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both else value
    return merged


def _as_written(passed: dict[Any, Any], files: Sequence[Path]) -> tuple[Any, Path | None]:
    """Snakemake reads YAML 1.1, where the label No is false and 007 is 7, so read the files again.

    Also returns the last file that has the data, at its top or in a section passed to a module.
    """
    from snakemake.common.configfile import load_configfile

    sections, home = passed, None
    for file in files:
        ours = read_yaml(file)
        theirs = load_configfile(str(file))
        pairs = [(theirs, ours), *((theirs.get(key), section) for key, section in ours.items())]
        for as_read, written in pairs:
            if not isinstance(as_read, dict):
                continue
            main = {key: as_read[key] for key in ("data", "truth") if key in as_read}
            if as_read is theirs or (main and main.items() <= passed.items()):
                sections = _respelt(sections, as_read, written)
                home = file if main.keys() & passed.keys() else home
    return sections, home


def _respelt(passed: Any, as_read: Any, written: Any) -> Any:
    """What was `written`, wherever `passed` still has what Snakemake read it as."""
    if passed == as_read and type(passed) is type(as_read):
        return written
    if not all(isinstance(each, dict) for each in (passed, as_read, written)):
        return passed
    # The two readings list the same keys, though perhaps in another order after a merge.
    unmatched = iter(key for key in written if key not in as_read)
    spelling = {key: key if key in written else next(unmatched, key) for key in as_read}
    return {
        spelling.get(key, key): _respelt(value, as_read[key], written.get(spelling[key]))
        if key in as_read
        else value
        for key, value in passed.items()
    }


def _read_numbers(sections: dict[str, Any], schema: str) -> None:
    """In `--config sampler='{seed: 2}'` every value comes as text. Read those that cannot be."""
    resources = [(name, DRAFT202012.create_resource(load_schema(name))) for name in _SCHEMAS]
    validator = Draft202012Validator(
        load_schema(schema), registry=Registry().with_resources(resources)
    )
    for error in list(_with_causes(validator.iter_errors(sections))):
        if error.validator == "type" and isinstance(error.instance, str):
            *path, last = error.absolute_path
            holder: Any = sections
            for key in path:
                holder = holder[key]
            holder[last] = _scalar(error.instance)


def _with_causes(errors: Any) -> Iterator[ValidationError]:
    for error in errors:
        yield error
        yield from _with_causes(error.context or ())


def _scalar(text: str) -> Any:
    try:
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.casefold(), text)
