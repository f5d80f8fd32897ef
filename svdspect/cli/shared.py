"""The options and the error handling that commands share."""

import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import svdspect
from svdspect.errors import InputError

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file or a bundled name.")]
OutputFolder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="The default is a folder in results/."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and the page.")]
NoCache = Annotated[
    bool,
    typer.Option("--no-cache", help="Neither reuse nor store decompositions."),
]
EngineName = Annotated[
    str | None,
    typer.Option(
        "--engine", metavar="lapack|dask", help="Without a scheduler, dask starts a local cluster."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a dask cluster.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes of a local dask cluster.")
]
Memory = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="A budget such as 2GB, which sets the block sizes."),
]


@contextmanager
def working() -> Iterator[None]:
    """Show progress, and turn bad input or an interruption into one line and an exit code."""
    from svdspect.io.outputs import STOP_SIGNALS

    # A signal that is ignored, as under nohup, stays ignored.
    taken = [number for number in STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        with warnings.catch_warnings(), svdspect.progress_bars():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            yield
    except InputError as error:
        typer.echo(str(error), err=True)
        raise typer.Exit(2) from None
    except MemoryError:
        typer.echo("The machine ran out of memory. Earlier results are untouched.", err=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(130) from None
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def run_to_folder(
    compute: Callable[[str], Any], folder: Path, no_report: bool, **engine: Any
) -> None:
    """Compute a result, save it and print it. ``compute`` gets a line that names the engine."""
    from svdspect.io.outputs import require_output_folder
    from svdspect.report.publish import findings
    from svdspect.report.terminal import print_findings

    with working():
        require_output_folder(folder)
        with svdspect.engine(**engine) as chosen:
            result = compute(f"Engine: {chosen.describe()}.")
        svdspect.save(result, folder, report=not no_report)
    print_findings(findings(result))
    typer.echo(f"Results: {folder if no_report else folder / 'report.html'}")
