"""LP and MPS files, in the dialects of PuLP, Pyomo, Gurobi, CPLEX, SCIP and HiGHS.

They are parsed here because no solver's reader takes all of those, and each misreads some in
silence.
"""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.modeling.files import lp, lp_writer, mps
from cbopt.modeling.files.content import Content

_FORMATS = {".lp": lp, ".mps": mps}
_WRITERS = {".lp": lp_writer.lines, ".mps": mps.lines}
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7z": lzma.open,
}
_HEAD = 2**16  # how much of a file's beginning is searched for signs of its format


def is_model_file(path: PathLike) -> bool:
    """Whether the file is named like a model, or begins like one."""
    try:
        return _suffix(path) in _FORMATS or _format_of(_text(Path(path), _HEAD)) is not None
    except InputError:
        return False


def read(path: PathLike) -> Content:
    """The content decides the format. The suffix counts only where the content leaves it open."""
    text = _text(path := Path(path))
    if (found := _format_of(text[:_HEAD]) or _FORMATS.get(_suffix(path))) is None:
        raise InputError(
            f"{path} does not begin as an LP or MPS model. If it is one, end its name in .lp or "
            ".mps."
        )
    draft = found.parse(text, path.name)
    del text  # which frees its memory before the matrix is built
    content: Content = draft.finished(Path(path.name.removesuffix(".gz")).stem)
    return content


def write(content: Content, path: PathLike) -> None:
    if _suffix(path) not in _FORMATS:
        raise InputError(
            f"A model file's name must end in .lp or .mps, or that and .gz, unlike {path}."
        )
    lines = _WRITERS[_suffix(path)](content.with_constant_as_variable())
    data = "\n".join([*lines, ""]).encode()
    with atomic_path(path) as draft:
        draft.write_bytes(gzip.compress(data) if str(path).lower().endswith(".gz") else data)


def _suffix(path: PathLike) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def _format_of(head: str) -> ModuleType | None:
    return next((each for each in _FORMATS.values() if each.BEGINNING.match(head)), None)


def _text(path: Path, size: int = -1) -> str:
    """The file, or its first `size` bytes, unpacked and decoded, with Unix line ends."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with path.open("rb") as file:
            opener = _OPENERS.get(file.read(3), open)
        with opener(path, "rb") as file:
            data: bytes = file.read(size)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff")) or data[1:2] == b"\0"
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeError:
        text = data.decode("latin-1")  # CPLEX writes this; it concerns only names and comments
    del data
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
