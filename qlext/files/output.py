"""Writing files whole or not at all, and never over a file that is not ours."""

import os
import re
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from qlext.errors import InputError
from qlext.files.ownership import RELEASE_0_1_FILES, is_our_chart_or_model

_DRAFT_PREFIX = ".qlext-draft-"
_ABANDONED_SECONDS = 3600


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a chart or a model."""
    check_file(path)
    write_files(Path(path).parent, {Path(path).name: content})


def check_file(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `write_file` could not or must not write."""
    path = Path(path)
    check_folder(path.parent, [path.name])
    if os.path.lexists(path) and not is_our_chart_or_model(path):
        raise InputError(f"{path} exists and is not a chart or model that qlext wrote; move it, or give another name")


def check_folder(folder: str | os.PathLike[str], names: Iterable[str] = ()) -> None:
    """Refuse a folder in which files of these names cannot be written. It need not exist yet, and is not made."""
    folder = Path(folder)
    with _explained(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if _exists(path))
        if not existing.is_dir():
            raise InputError(f"cannot write to {folder}: {existing} is not a folder. Give another name")
        if blocked := [name for name in names if _exists(folder / name) and (folder / name).is_dir()]:
            raise InputError(f"cannot write {folder / blocked[0]}: it is a folder. Give another name")
        with _uninterrupted():  # permissions do not tell of a read-only disk, so try
            os.rmdir(tempfile.mkdtemp(prefix=_DRAFT_PREFIX, dir=existing))


def write_files(folder: str | os.PathLike[str], files: Mapping[str, str | bytes], stale: Iterable[str] = ()) -> None:
    """Write all the files aside, then move them into `folder` in order and remove the `stale` ones.

    A full disk can only strike the first step, which leaves the earlier files intact. The caller has checked that
    those are ours to replace.
    """
    folder = Path(folder)
    check_folder(folder, files)
    with _explained(folder), _uninterrupted():
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned_drafts(folder)
        with _draft(folder) as draft:
            for name, content in files.items():
                with open(draft / name, "wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
            for name in files:
                os.replace(draft / name, folder / name)
            for name in stale:
                (folder / name).unlink(missing_ok=True)


def _exists(path: Path) -> bool:
    """Unlike `os.path.lexists`, this raises for a name that is too long or a folder that is closed to us."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Check the folder and its free space, "
            "and that no other program has its files open"
        ) from None


@contextmanager
def _draft(folder: Path) -> Iterator[Path]:
    """A folder of our own, locked for as long as this process lives to use it."""
    draft = Path(tempfile.mkdtemp(prefix=_DRAFT_PREFIX, dir=folder))
    try:
        with _lock(draft):
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _clear_abandoned_drafts(folder: Path) -> None:
    """Remove what a killed run left, and leave the draft of a run that is still writing."""
    for draft in folder.glob(".qlext-*"):
        with suppress(OSError):
            names = set(os.listdir(draft))
            is_old = time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS
            is_from_release_0_1 = re.fullmatch(r"\.qlext-\w{8}", draft.name) and names and names <= RELEASE_0_1_FILES
            if draft.name.startswith(_DRAFT_PREFIX) or is_from_release_0_1:
                with _lock(draft) as is_free:
                    if is_old or (is_free and names):  # an empty one may be about to be locked
                        shutil.rmtree(draft)


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Whether the lock was to be had. It never is on Windows, nor on some network drives."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor, is_ours = os.open(folder, os.O_RDONLY), False
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        is_ours = True
    try:
        yield is_ours
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and a request to terminate back until the end."""
    is_main = threading.current_thread() is threading.main_thread()
    held = [number for number in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(number) is not None]
    received: list[int] = []
    handlers = {number: signal.signal(number, lambda number, _: received.append(number)) for number in held}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
