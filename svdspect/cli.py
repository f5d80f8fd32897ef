"""The command line. Each command imports what it needs, so that ``--help`` is quick."""

import io
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import svdspect
from svdspect.errors import InputError

app = typer.Typer(
    help=svdspect.__doc__,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file or a bundled name.")]
OutputFolder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="The default is results/STUDY."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and the page.")]
NoCache = Annotated[
    bool,
    typer.Option("--no-cache", help="Reuse no stored decomposition. Slab tables are still read."),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"svdspect {svdspect.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a name must not crash a narrow encoding


@contextmanager
def _working() -> Iterator[None]:
    """Show progress, and turn bad input or an interruption into one line and an exit code."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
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
        signal.signal(signal.SIGTERM, earlier)


@app.command()
def analyze(
    study: StudyName,
    output: OutputFolder = None,
    no_report: NoReport = False,
    no_cache: NoCache = False,
) -> None:
    """Find how noise propagates through each window scheme of a study."""
    from svdspect.io.outputs import require_writable
    from svdspect.report.analysis_findings import analysis_findings
    from svdspect.report.terminal import print_findings

    with _working():
        recipe = svdspect.load_study(study)
        folder = output or Path("results", Path(study).stem)
        require_writable(folder)
        result = svdspect.analyze(recipe)
        svdspect.save(result, folder, report=not no_report)
    print_findings(analysis_findings(result))
    typer.echo(f"Results: {folder if no_report else folder / 'report.html'}")


@app.command()
def build(
    system: Annotated[
        str, typer.Argument(metavar="SYSTEM", help="A system file or a bundled name.")
    ],
    window: Annotated[
        list[str],
        typer.Option(
            "--window", "-w", metavar="WINDOW", help="Such as 126-154 or 20%. Repeatable."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.h5", help="The file.")],
) -> None:
    """Write a system's transfer matrices to HDF5, with their recipe."""
    with _working():
        svdspect.save_matrices(svdspect.load_system(system), window, output)
    typer.echo(f"Matrices: {output}")


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled study: kadrmas1996.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where the copies go.")
    ] = Path(),
) -> None:
    """Copy a bundled study and its system, to edit."""
    from svdspect.io.recipes import copy_bundled

    with _working():
        study, system = copy_bundled(name, output)
    typer.echo(f"Wrote {study} and {system}. Edit them, then run: svdspect analyze {study}")
