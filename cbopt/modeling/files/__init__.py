"""LP and MPS files, in the dialects of PuLP, Pyomo, Gurobi, CPLEX, SCIP and HiGHS.

They are parsed here because no solver's reader takes all of those, and each misreads some in
silence.
"""

import gzip
import re
import zlib
from pathlib import Path

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.modeling.files import lp, mps
from cbopt.modeling.files.content import Content, Draft

_FORMATS = {".lp": lp, ".mps": mps}


def is_model_file(path: PathLike) -> bool:
    return _suffix(path) in _FORMATS


def read(path: PathLike) -> Content:
    check_model_path(path := Path(path))
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    draft = Draft(path.name)
    _FORMATS[_suffix(path)].parse(_decoded(data), draft)
    return draft.finished(Path(path.name.removesuffix(".gz")).stem)


def write(content: Content, path: PathLike) -> None:
    check_model_path(path)
    data = "\n".join(
        [*_FORMATS[_suffix(path)].lines(content.with_constant_as_variable()), ""]
    ).encode()
    with atomic_path(path) as draft:
        draft.write_bytes(gzip.compress(data) if str(path).lower().endswith(".gz") else data)


def check_model_path(path: PathLike) -> None:
    if not is_model_file(path):
        raise InputError(
            f"A model file's name must end in .lp or .mps, or that and .gz, unlike {path}."
        )


def _suffix(path: PathLike) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def _decoded(data: bytes) -> str:
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff")) or data[1:2] == b"\0"
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeError:
        text = data.decode("latin-1")  # what CPLEX writes; it concerns only names and comments
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
