"""The commands for measured data."""

import json
from collections.abc import Callable
from typing import Annotated

import typer

import svdspect
from svdspect.cli.shared import working


def inspect(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="One file, or one for each energy window."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
) -> None:
    """Show what is understood from projections, an image, matrices or a recipe."""
    from svdspect.report.inspection import fact_lines

    with working():
        facts = svdspect.inspect(*files)
    typer.echo(json.dumps(facts, indent=2) if as_json else "\n".join(fact_lines(facts)))


COMMANDS: list[Callable[..., None]] = [inspect]
