"""Writing files whole or not at all."""

import os
import uuid
from pathlib import Path

from qlext.numerics.checks import InputError


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that an interruption or a full disk leaves the earlier file intact."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Check the folder and its free space") from None
