"""The commands for measured data."""

from collections.abc import Callable

COMMANDS: list[Callable[..., None]] = []
