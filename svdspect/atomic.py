"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to write to, and move it over the target once the writing has succeeded."""
    draft = target.with_name(f".svdspect-{uuid.uuid4().hex}.part")
    try:
        yield draft
        flush_to_disk(draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def flush_to_disk(path: Path) -> None:
    """Without this, a power cut just after a rename can leave an empty file."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
