"""Keyed, atomic storage of arrays that are slow to compute."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import platformdirs
from numpy.typing import NDArray

from svdspect.atomic import replacing

FORMAT_VERSION = 1

Arrays = dict[str, NDArray[Any]]


def cache_folder() -> Path:
    """``SVDSPECT_CACHE_DIR``, or else the user's cache folder."""
    chosen = os.environ.get("SVDSPECT_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("svdspect")


def cached(kind: str, key: Mapping[str, Any], compute: Callable[[], Arrays]) -> Arrays:
    """The stored arrays for a key. A missing or damaged entry is computed and stored.

    There are no locks. Processes that miss the same entry each compute it, and each rename
    puts a whole file in place.
    """
    key_text = json.dumps(key, sort_keys=True)
    name = hashlib.sha256(key_text.encode()).hexdigest()[:32]
    path = cache_folder() / f"{kind}-{name}.h5"
    arrays = _read(path, key_text)
    if arrays is None:
        arrays = compute()
        try:
            _write(path, key_text, arrays)
        except OSError as error:
            warnings.warn(
                f"Cannot write to the cache folder {path.parent} ({error.strerror}), so this work "
                "will be repeated. Set SVDSPECT_CACHE_DIR to a folder that you can write to.",
                stacklevel=2,
            )
    return arrays


def _checksum(key_text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(key_text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _read(path: Path, key_text: str) -> Arrays | None:
    try:
        # Entries are never changed in place, and many network file systems have no locks.
        with h5py.File(path, "r", locking=False) as file:
            arrays = {name: np.asarray(file[name][()]) for name in file}
            intact = file.attrs["sha256"] == _checksum(key_text, arrays).encode()
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError):
        return None
    return arrays if intact else None


def _write(path: Path, key_text: str, arrays: Arrays) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # The newer file layout checksums its own structure, so damage to that is caught too.
    with replacing(path) as draft, h5py.File(draft, "w", locking=False, libver="v110") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["key"] = key_text
        file.attrs["sha256"] = np.bytes_(_checksum(key_text, arrays))
        for name, array in arrays.items():
            file[name] = array
