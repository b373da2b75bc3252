"""Write a file so that a reader finds the old content or the new, never a part."""

import os
import uuid
from pathlib import Path

from edge.errors import EdgeError


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content`, making its folder if need be."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            if draft.exists():
                draft.unlink()
    except OSError as error:
        raise EdgeError(
            f"Cannot write {path}: {error.strerror}. Choose a writable folder with free space."
        ) from error
