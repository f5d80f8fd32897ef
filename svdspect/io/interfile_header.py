"""The text of an Interfile header: keys, values, and the files that it names."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import TypeVar

from svdspect.errors import InputError
from svdspect.io.text import UNREADABLE, decoded, first_bytes, quoted

LARGEST_HEADER_BYTES = 1_000_000

_Value = TypeVar("_Value")

_ASSIGNMENT = re.compile(r":[ \t]?=")
_END = re.compile(rb"end[ _]?of[ _]?interfile", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_MOST_INDEX = 64


def folded(text: str) -> str:
    """Interfile ignores letter case, spaces, underscores and "!", and takes both spellings.

    Examples
    --------
    >>> folded("!Centre_of_Rotation [1] ")
    'centerofrotation[1]'
    """
    return re.sub(r"[\s_!]", "", text.lower()).replace("centre", "center")


@dataclass
class Header:
    """Each key's values, in the order of the file. Empty values stand for defaults.

    Messages quote only keys that are asked for, so that a patient's name is in none.
    """

    path: Path
    _values: dict[str, list[str]] = field(default_factory=dict)
    _comments: dict[str, list[str]] = field(default_factory=dict)
    _unassigned: list[tuple[int, str]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Header":
        """The data may follow the header in the same file."""
        data = first_bytes(path, LARGEST_HEADER_BYTES + 1)
        if end := _END.search(data):
            data = data[: end.end()]
        if len(data) > LARGEST_HEADER_BYTES:
            raise InputError("has no !END OF INTERFILE within the limit for a header, 1 MB.")
        return cls.parse(decoded(data), path)

    @classmethod
    def parse(cls, text: str, path: Path) -> "Header":
        """Read the lines up to the header's end."""
        header, open_list = cls(path), None
        for number, line in enumerate(text.replace("\\\n", " ").split("\n"), 1):
            is_comment = line.lstrip().startswith(";")
            content = line.strip().lstrip(";#").partition(";")[0]
            key, *assigned = _ASSIGNMENT.split(content, maxsplit=1)
            if not is_comment and folded(key).startswith("endofinterfile"):
                break
            if assigned:
                table = header._comments if is_comment else header._values
                values = table.setdefault(folded(key), [])
                values.append(assigned[0].strip())
                open_list = values if "{" in assigned[0] and "}" not in assigned[0] else None
            elif open_list is not None and not is_comment:
                open_list[-1] += " " + content
                open_list = None if "}" in content else open_list
            elif not is_comment:
                header._unassigned.append((number, folded(content)))
        return header

    def has(self, key: str) -> bool:
        """Whether the key is there, even without a value."""
        return folded(key) in self._values

    def adopt_comments(self, *keys: str) -> None:
        """Take keys from comment lines, unless they are given outright."""
        for key in keys:
            if not self.texts(key):
                self._values[folded(key)] = self._comments.get(folded(key), [])

    def has_comment(self, key: str) -> bool:
        """Whether the key is there in a comment line."""
        return folded(key) in self._comments

    def texts(self, key: str) -> list[str]:
        """Every value of a key that may be repeated, or be numbered as in ``key [2]``."""
        name = folded(key)
        for number, line in self._unassigned:
            if re.match(rf"{re.escape(name)}(\[\d+\])?([-=:,.\d{{]|c?cw|little|big)", line):
                raise InputError(f'line {number} lacks the ":=" after "{key}".')
        values = [value for value in self._values.get(name, []) if value]
        numbered = [
            _only(f"{key} [{index}]", [text for text in self._values[f"{name}[{index}]"] if text])
            for index in range(1, _MOST_INDEX + 1)
            if f"{name}[{index}]" in self._values
        ]
        return [text for text in numbered if text] or values

    def each(self, key: str, convert: Callable[[str], _Value]) -> list[_Value]:
        """`texts`, converted. Should ``convert`` refuse one, the message quotes its line."""
        found = []
        for text in self.texts(key):
            try:
                found.append(convert(text))
            except InputError as error:
                raise InputError(f'"{key} := {quoted(text)}" {error.problem}') from None
        return found

    def one(self, key: str, convert: Callable[[str], _Value]) -> _Value | None:
        """The value of a key whose repetitions must agree."""
        return _only(key, self.each(key, convert))

    def required(self, key: str, convert: Callable[[str], _Value]) -> _Value:
        """`one`, of a key that has no default."""
        value = self.one(key, convert)
        if value is None:
            raise InputError(f'lacks the key "{key}".')
        return value

    def word(self, key: str) -> str:
        """A key's `folded` value, or "" without one."""
        return self.one(key, folded) or ""

    def file_named(self, name: str) -> Path:
        """A file that the header names, perhaps as it was named on another machine."""
        name, folder = name.strip("\"'"), self.path.parent
        base, typed = PureWindowsPath(name).name, folder / name.replace("\\", "/")
        # A copied header's absolute path still leads to the original's data, not to its own.
        places = [folder / base, typed] if Path(name).is_absolute() else [typed, folder / base]
        for place in places:
            if os.path.isfile(place):
                return place
        for parent in dict.fromkeys([typed.parent, folder]):
            if len(matches := _alike(parent, base)) > 1:
                raise InputError(
                    f'names "{quoted(base)}", and {len(matches)} files differ from that only in '
                    "letter case. Give the exact name."
                )
            if matches:
                return matches[0]
        raise InputError(f'names "{quoted(base)}", which is missing. Put it beside the header.')


def _alike(folder: Path, name: str) -> list[Path]:
    """Letters of a legacy code page, which cannot be read, match any that is not ASCII."""
    pattern = re.escape(name).replace(UNREADABLE, r"[^\x00-\x7f]")
    try:
        paths = sorted(folder.iterdir())
    except (OSError, ValueError):
        return []
    return [p for p in paths if re.fullmatch(pattern, p.name, re.IGNORECASE) and p.is_file()]


def _only(key: str, values: list[_Value]) -> _Value | None:
    for value in values:
        if value != values[0] and folded(str(value)) != folded(str(values[0])):
            first, second = quoted(str(values[0])), quoted(str(value))
            raise InputError(f'contradicts itself: "{key}" is both {first} and {second}.')
    return values[0] if values else None


def number(text: str) -> float:
    """A finite number."""
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError("is not a number." + " Decimals take a point." * ("," in text))
    return float(text)


def numbers(text: str) -> tuple[float, ...]:
    """A list, with or without braces."""
    if text.count("{") != text.count("}"):
        raise InputError('lacks a brace. Note that ";" starts a comment.')
    return tuple(map(number, text.strip("{}").replace(",", " ").split()))


def whole(text: str) -> int:
    """A whole number that is not negative. STIR may put braces around it."""
    value = number(text.strip("{ }"))
    if value < 0 or value != int(value) or value > 1e18:
        raise InputError("must be a whole number, from 0 to 1e18.")
    return int(value)


def count(text: str) -> int:
    """A whole number above 0."""
    if (value := whole(text)) == 0:
        raise InputError("must be above 0.")
    return value


def within(low: float, high: float) -> Callable[[str], float]:
    """The reader of a number in a range."""

    def convert(text: str) -> float:
        if not low <= (value := number(text)) <= high:
            raise InputError(f"must be from {low:g} to {high:g}.")
        return value

    return convert


def choice(meanings: dict[str, _Value]) -> Callable[[str], _Value]:
    """The reader of one of some words."""

    def convert(text: str) -> _Value:
        for word, meaning in meanings.items():
            if folded(word).replace("-", "") == folded(text).replace("-", ""):
                return meaning
        raise InputError(f"must be one of: {', '.join(meanings)}.")

    return convert
