"""Which instances `compare` was given, and their names: files, folders, globs and objects."""

import glob
import logging
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from cbopt.errors import InputError
from cbopt.modeling.files import is_model_file

EXPERIMENT_FORMAT = "cbopt-experiment"

_NEVER_INSTANCES = (".md", ".rst", ".tex", ".pdf", ".png", ".svg", ".py", ".pyc", ".solu", ".log")

_log = logging.getLogger(__name__)


def named_sources(instances: Any, own_files: Collection[Path]) -> dict[str, Any]:
    """`own_files` are the study's table and known values, which a folder or glob may hold too."""
    if isinstance(instances, Mapping):
        return {str(name): source for name, source in instances.items()}
    is_many = isinstance(instances, list | tuple | Iterator)
    sources = [
        source
        for each in (instances if is_many else [instances])
        for source in _expanded(each, own_files)
    ]
    names = [names_of(as_path(each) or Path(f"instance_{at}")) for at, each in enumerate(sources)]
    for naming in zip(*names, strict=True):
        if len(set(naming)) == len(sources):
            return dict(zip(naming, sources, strict=True))
    raise InputError("An instance is listed twice." if sources else "There are no instances.")


def names_of(path: Path) -> tuple[str, ...]:
    """From the shortest. A study takes the first kind that tells its instances apart."""
    return without_suffixes(path.name), path.stem, f"{path.parent.name}/{path.name}", str(path)


def without_suffixes(name: str) -> str:
    return re.sub(r"(?<=[^/])(\.[a-z]\w{0,6})?(\.gz)?$", "", name, count=1, flags=re.IGNORECASE)


def as_path(source: Any) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def is_experiment_file(path: Path) -> bool:
    is_toml = path.suffix.lower() == ".toml" and path.is_file()
    return is_toml and EXPERIMENT_FORMAT.encode() in path.read_bytes()


def states_its_problem(path: Path) -> bool:
    return is_model_file(path) or path.suffix.lower() == ".toml"


def _expanded(source: Any, own_files: Collection[Path]) -> list[Any]:
    if (path := as_path(source)) is None:
        return [source]
    if path.is_dir():
        return _in_folder(path, own_files)
    if path.exists() or not re.search(r"[*?[]", str(path)):
        return [source]
    base = next(folder for folder in path.parents if folder.is_dir())  # whose name is no pattern
    found = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    files = _files([base / name for name in found], own_files)
    if not files:
        raise InputError(f"No file matches {source}.")
    return list(files)


def _in_folder(folder: Path, own_files: Collection[Path]) -> list[Path]:
    """Beside models or problem files, other files are their data or notes, and no instances."""
    visible = [
        path
        for path in folder.rglob("*")
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    files = _files(visible, own_files)
    taken = [path for path in files if states_its_problem(path)] or [
        path
        for path in files
        if path.suffix.lower() not in _NEVER_INSTANCES and path.stem.lower() != "readme"
    ]
    if not taken:
        raise InputError(f"The folder {folder} holds no instances.")
    if left := [path.name for path in files if path not in taken]:
        more = f" and {len(left) - 5:,} more" * (len(left) > 5)
        _log.warning("Left out of %s: %s%s.", folder, ", ".join(left[:5]), more)
    return taken


def _files(paths: list[Path], own_files: Collection[Path]) -> list[Path]:
    """In natural order: pmed2 comes before pmed10."""
    own = {path.resolve() for path in own_files}
    files = [
        path
        for path in paths
        if not (path.is_dir() or path.resolve() in own or is_experiment_file(path))
    ]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda it: it[0].zfill(20), str(path)))
