"""Files that other files name, perhaps as Windows would."""

import os
import re
from pathlib import Path, PureWindowsPath

from svdspect.errors import InputError
from svdspect.io.text import UNREADABLE, quoted


def named_in_recipe(name: str, folder: Path) -> Path:
    """With slashes of either kind, and in any letter case. The file may be missing."""
    exact = folder / os.path.expanduser(name)
    if os.path.lexists(exact):
        return exact
    return _in_any_case(folder / os.path.expanduser(name.replace("\\", "/"))) or exact


def named_in_header(name: str, folder: Path) -> Path:
    """The same, or beside the header, since its folders may be another machine's."""
    beside, typed = folder / PureWindowsPath(name).name, folder / name.replace("\\", "/")
    # A copied header's absolute path still leads to the original's data, not to its own.
    places = [beside, typed] if Path(name).is_absolute() else [typed, beside]
    for place in places:
        if found := _in_any_case(place):
            return found
    missing = quoted(PureWindowsPath(name).name)
    raise InputError(f'names "{missing}", which is missing. Put it beside the header.')


def _in_any_case(path: Path) -> Path | None:
    """Letters of a legacy code page, which cannot be read, match any that is not ASCII."""
    if os.path.isfile(path):
        return path
    pattern = re.escape(path.name).replace(UNREADABLE, r"[^\x00-\x7f]")
    try:
        others = list(path.parent.iterdir())
    except (OSError, ValueError):
        return None
    alike = [p for p in others if re.fullmatch(pattern, p.name, re.IGNORECASE) and p.is_file()]
    if len(alike) > 1:
        raise InputError(
            f'names "{quoted(path.name)}", and {len(alike)} files differ from that only in '
            "letter case. Give the exact name."
        )
    return alike[0] if alike else None
