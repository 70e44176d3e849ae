"""Writing files so that a reader sees the old content or the new, never half of either."""

import os
import re
import secrets
import shutil
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from cbopt.errors import InputError

PathLike = str | os.PathLike[str]

_AMPLE_BYTES = 1 << 20  # with this much room, a writer failed for some other reason

_draft_folders: set[Path] = set()
_drafting = threading.RLock()  # re-entrant, since a signal's handler may interrupt its holder
_substitutes: dict[Path, Path] = {}  # where the content went of files that could not be replaced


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
    if not _is_stream(target):
        with _explained(target), _draft_of(target) as draft:
            draft.touch()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a path to write a file or folder at; it becomes `path` only if the block succeeds.

    If `path` cannot be replaced, as on Windows while a spreadsheet has it open, the content is
    saved beside it with a warning; see `saved_as`. A failure is an `InputError`, whose cause is
    the system's error.
    """
    if _is_stream(Path(path)):
        with _explained(Path(path)):
            yield Path(path)
        return
    target = Path(path).resolve()  # write through a symbolic link, do not replace it
    with _explained(target), _draft_of(target) as draft:
        try:
            yield draft
        except Exception:
            _check_room(draft, _AMPLE_BYTES)
            raise
        if draft.exists():
            _check_room(draft, 1)
        if target.is_file():
            shutil.copymode(target, draft)
        try:
            draft.replace(target)
            _substitutes.pop(target, None)
        except OSError:
            if not target.is_file():
                raise
            _save_beside(draft, target)


def saved_as(path: PathLike) -> PathLike:
    """Where the content that was last written to `path` is."""
    return _substitutes.get(Path(path).resolve(), path)


def discard_drafts() -> None:
    """For a process that is about to end: remove every thread's drafts, and allow no new ones."""
    _drafting.acquire()
    for folder in list(_draft_folders):
        _remove(folder)


def _is_stream(target: Path) -> bool:
    """A pipe or a device, which is written as it is, since it cannot be replaced."""
    return target.exists() and not (target.is_file() or target.is_dir())


def _check_room(draft: Path, size: int) -> None:
    """Raise the system's own error if the draft could not grow by `size` bytes.

    On a full disk, Pillow cuts a JPEG short without a word, and GDAL and Matplotlib raise errors
    that name another cause.
    """
    if not draft.is_dir():
        with draft.open("ab") as file:
            end = file.tell()
            file.write(bytes(size))
            file.truncate(end)


def _save_beside(draft: Path, target: Path) -> None:
    # A study saves its table after every run, and should not leave a copy each time.
    if target in _substitutes:
        with suppress(OSError):
            draft.replace(_substitutes[target])
            return
    stem, suffixes = re.findall(r"(.+?)((?:\.\w+)?(?:\.gz)?)$", target.name, re.DOTALL)[0]
    names = (target.with_name(f"{stem}-{number}{suffixes}") for number in count(2))
    substitute = next(name for name in names if not os.path.lexists(name))
    _substitutes[target] = draft.replace(substitute)
    warnings.warn(
        f"{target} cannot be replaced, and may be open in another program; the new content is "
        f"in {substitute.name} beside it.",
        stacklevel=1,
    )


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        cause = cause if target.parent.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {target}: {cause}.") from error


@contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    """A path in a folder of its own. Once that is removed, no thread can write there again."""
    folder = target.with_name(f".draft-{secrets.token_hex(6)}")
    try:
        with _drafting:
            _draft_folders.add(folder)
            folder.mkdir()
        yield folder / f"draft{target.suffix}"  # writers choose their format by the suffix
    finally:
        _remove(folder)
        _draft_folders.discard(folder)


def _remove(folder: Path) -> None:
    """Other threads may still be adding files, as Dask's do, so the folder is first moved away."""
    moved = folder.with_name(f"{folder.name}-discarded")
    with suppress(OSError):
        folder.rename(moved)
    for each in (folder, moved):
        shutil.rmtree(each, ignore_errors=True)
