"""The installed package: its version, its workflow, its plugins and the hash of its code."""

import gc
import hashlib
import inspect
import sys
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType

__version__ = "0.3.0"
_PACKAGE = Path(__file__).resolve().parents[1]


def workflow_root() -> Path:
    """The folder of the Snakefile: the package itself in a wheel, and the top of a checkout."""
    return _PACKAGE if (_PACKAGE / "Snakefile").is_file() else _PACKAGE.parents[1]


@cache
def plugins() -> list[ModuleType]:
    """The modules that other packages list under the entry point `mnarflow`.

    Each registers its methods or responses as it is imported.
    """
    return [entry.load() for entry in metadata.entry_points(group="mnarflow")]


def source_hash(with_report: bool = False) -> str:
    """A hash of the code that computes, and if asked the report's. A job reruns if it changes."""
    return _source_hashes()[with_report]


@cache
def _source_hashes() -> tuple[str, str]:
    """Both at once, as a run needs both and the files are many."""
    paths = [path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".html", ".css", ".js")]
    for module in plugins():
        # A plugin's method may read any other module of its package.
        package = sys.modules[module.__name__.partition(".")[0]]
        paths.append(Path(inspect.getfile(module)))
        for folder in getattr(package, "__path__", ()):
            paths += Path(folder).rglob("*.py")
    computing, whole = hashlib.sha256(), hashlib.sha256()
    for path in sorted(paths):
        whole.update(content := path.read_bytes())
        if not path.is_relative_to(_PACKAGE / "report"):
            computing.update(content)
    return computing.hexdigest()[:12], whole.hexdigest()[:12]


def snakefile() -> str:
    """The path of mnarflow's Snakefile, for a `module` or `include` in your own."""
    return str(workflow_root() / "Snakefile")


def import_quickly(*modules: str) -> None:
    """Imports leave no garbage, and looking for it takes a fifth of their time."""
    gc.disable()
    try:
        for name in modules:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()
