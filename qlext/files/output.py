"""Writing files whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from qlext.errors import InputError


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    write_files(Path(path).parent, {Path(path).name: content})


def write_files(folder: str | os.PathLike[str], files: Mapping[str, str | bytes], stale: Iterable[str] = ()) -> None:
    """Write all the files aside, then move them into `folder` and remove the `stale` ones. An interruption or a
    full disk can only strike the first step, which leaves the earlier files intact."""
    folder, draft = Path(folder), None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if blocked := [name for name in files if (folder / name).is_dir()]:
            raise InputError(f"cannot write {folder / blocked[0]}: it is a folder. Give another name")
        draft = Path(tempfile.mkdtemp(prefix=".qlext-", dir=folder))
        for name, content in files.items():
            with open(draft / name, "wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            for name in files:
                os.replace(draft / name, folder / name)
            for name in stale:
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Check the folder and its free space") from None
    finally:
        if draft is not None:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the end."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if pressed:
            signal.raise_signal(signal.SIGINT)
