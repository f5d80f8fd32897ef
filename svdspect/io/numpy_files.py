"""Arrays that a recipe names by their file."""

import os
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from svdspect.errors import InputError, located
from svdspect.recipe_arrays import PACKED, require_size

_PROJECTION_ARRAYS = ("edges_kev", "primary", "scatter", "total")
_DAMAGE = (ValueError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError, SyntaxError)


def load_arrays(keys: dict[str, Any], folder: Path) -> None:
    """In a recipe's keys, replace each file name by the file's content."""
    readers = {
        ("body", "attenuation_per_cm"): _read_npy,
        ("source", "image"): _read_npy,
        ("model_error", "projections"): _read_projections,
    }
    for table_name, table in keys.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            read = readers.get((table_name.lower(), key.lower()))
            if read and isinstance(value, str) and not value.startswith(PACKED):
                with located(table_name, key):
                    table[key] = _read(read, folder / os.path.expanduser(value), value)


def _read(read: Any, path: Path, name: str) -> Any:
    try:
        with path.open("rb") as file:
            return read(file)
    except InputError as error:
        raise InputError(str(error), value=name) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", value=name) from None
    except _DAMAGE as error:
        kind = ".npy" if read is _read_npy else ".npz"
        raise InputError(f"is not a sound NumPy {kind} file: {error}", value=name) from None


def _read_npy(file: IO[bytes]) -> np.ndarray:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (
        formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    )(file)
    require_size(shape)
    if dtype.kind not in "biuf":
        raise InputError(f"must hold real numbers, not {dtype}.")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _read_projections(file: IO[bytes]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    with zipfile.ZipFile(file) as archive:
        for name in _PROJECTION_ARRAYS:
            if f"{name}.npy" in archive.namelist():
                with archive.open(f"{name}.npy") as member:
                    arrays[name] = _read_npy(member)
    if "edges_kev" in arrays:
        # Rounded, so that edges saved in single precision still meet those of the windows.
        arrays["edges_kev"] = arrays["edges_kev"].astype(float).round(4).tolist()
    return arrays
