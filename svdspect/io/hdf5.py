"""What all our HDF5 files share."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from svdspect import __version__
from svdspect.errors import InputError

FORMAT_VERSION = 1


def create(path: Path, content: str, recipe: Mapping[str, Any]) -> h5py.File:
    """A new file that says what it holds, in which format, and from which recipe."""
    file = h5py.File(path, "w", locking=False)
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["content"] = content
    file.attrs["svdspect_version"] = __version__
    file.attrs["recipe"] = json.dumps(recipe, ensure_ascii=False)
    return file


def content_of(path: Path) -> str | None:
    """What a file says that it holds, if it is one of ours."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs["content"])
    except (OSError, KeyError):
        return None


@contextmanager
def opened(path: Path, content: str) -> Iterator[h5py.File]:
    """Read one of our files. Damage that the enclosed code meets becomes an `InputError`."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = file.attrs.get("content")
            if not isinstance(found, str) or found != content:
                holds = f"holds {found}, not" if isinstance(found, str) else "has no svdspect"
                raise InputError(f"{holds} {content}.", file=str(path))
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                problem = f"is newer than {FORMAT_VERSION}, which this svdspect reads. Upgrade it."
                raise InputError(problem, ("format_version",), version, file=str(path))
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"is damaged or cannot be read: {error}", file=str(path)) from None


def named_groups(parent: h5py.Group, names: list[str]) -> dict[str, h5py.Group]:
    """A group for each of the user's names, with the name itself as an attribute.

    HDF5 forbids "/" in a name, and the name ".". They become "%2F" and "%2E". Should that meet
    another name, underscores are added.
    """
    groups = {}
    for name in names:
        label = "%2E" if name == "." else name.replace("/", "%2F")
        while label != name and (label in names or label in parent):
            label += "_"
        groups[name] = parent.create_group(label)
        groups[name].attrs["name"] = name
    return groups
