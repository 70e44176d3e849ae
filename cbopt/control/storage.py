"""Writing files so that a reader sees the old content or the new, never half of either."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cbopt.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Fail now, before any work, if `path` cannot be written or is one of the inputs."""
    target = Path(path)
    for source in map(Path, inputs):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is an input file; choose another name for the output.")
        if source.is_dir() and source.resolve() in target.resolve().parents:
            raise InputError(f"{target} is inside the input folder; choose another place.")
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder that already exists.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {target}: the file is read-only.")
    with _draft_of(target) as draft:
        draft.touch()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a path to write a file or folder at; it becomes `path` only if the block succeeds."""
    target = Path(path).resolve()  # write through a symbolic link, do not replace it
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a pipe or device cannot be replaced
        return
    with _draft_of(target) as draft:
        yield draft
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    # The suffix is kept because writers choose their format by it.
    draft = target.with_name(f".draft-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield draft
    except OSError as error:
        cause = error.strerror or error if target.parent.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {target}: {cause}.") from error
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        elif draft.exists():
            draft.unlink()
