"""The command line. Each command imports what it needs, so that ``--help`` is quick."""

import io
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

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


def _run_study(
    compute: Callable[[Any], Any], study: str, folder: Path, no_report: bool, **engine: Any
) -> None:
    from svdspect.io.outputs import require_output_folder
    from svdspect.report.publish import findings
    from svdspect.report.terminal import print_findings

    with _working():
        recipe = svdspect.load_study(study)
        require_output_folder(folder)
        with svdspect.engine(**engine) as chosen:
            typer.echo(f"Engine: {chosen.describe()}.")
            result = compute(recipe)
        svdspect.save(result, folder, report=not no_report)
    print_findings(findings(result))
    typer.echo(f"Results: {folder if no_report else folder / 'report.html'}")


@app.command()
def analyze(
    study: StudyName,
    output: OutputFolder = None,
    no_report: NoReport = False,
    no_cache: NoCache = False,
    engine: EngineName = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    memory: Memory = None,
) -> None:
    """Find how noise propagates through each window scheme of a study."""
    _run_study(
        svdspect.analyze,
        study,
        output or Path("results", Path(study).stem),
        no_report,
        name=engine,
        scheduler=scheduler,
        workers=workers,
        memory=memory,
        cache=not no_cache,
    )


@app.command()
def optimize(
    study: StudyName,
    n_windows: Annotated[int, typer.Option(metavar="N", help="How many the camera has.")],
    energies: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="LOW-HIGH",
            help="In keV. The default is from 25% below the main lines to 15% above them.",
        ),
    ] = None,
    step: Annotated[float, typer.Option(metavar="KEV", help="Between possible edges.")] = 1.0,
    objective: Annotated[
        str, typer.Option(metavar="variance|detection", help="Detection is of the study's lesion.")
    ] = "variance",
    output: OutputFolder = None,
    no_report: NoReport = False,
    no_cache: NoCache = False,
    engine: EngineName = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    memory: Memory = None,
) -> None:
    """Search for the best energy windows, with weighted least squares."""
    from svdspect.io.optimization_files import WINNER

    folder = output or Path("results", f"{Path(study).stem}-optimized")
    search = partial(
        svdspect.optimize, n_windows=n_windows, range=energies, step=step, objective=objective
    )
    _run_study(
        search,
        study,
        folder,
        no_report,
        name=engine,
        scheduler=scheduler,
        workers=workers,
        memory=memory,
        cache=not no_cache,
    )
    typer.echo(f"To analyse the winner, run: svdspect analyze {folder / WINNER}")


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
    memory: Memory = None,
) -> None:
    """Write a system's transfer matrices to HDF5, with their recipe."""
    with _working(), svdspect.engine("lapack", memory=memory):
        svdspect.save_matrices(svdspect.load_system(system), window, output)
    typer.echo(f"Matrices: {output}")


@app.command()
def new(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A bundled study, such as kadrmas1996.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where the copies go.")
    ] = Path(),
) -> None:
    """Copy a bundled study and its system, to edit."""
    from svdspect.io.recipes import copy_bundled

    with _working():
        study, system = copy_bundled(name, output)
    typer.echo(f"Wrote {study} and {system}. Edit them, then run: svdspect analyze {study}")


@app.command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove every entry first.")] = False,
) -> None:
    """Show the stored slab tables and decompositions, or clear them."""
    from svdspect.cache import cache_folder, entries, size_limit, trim
    from svdspect.io.outputs import writing_to
    from svdspect.machine import format_bytes

    with _working(), writing_to(cache_folder()):
        if clear:
            trim(0)
        held, limit = entries(), size_limit()
    typer.echo(f"Folder: {cache_folder()} (SVDSPECT_CACHE_DIR)")
    for kind, label in (("slab", "Slab tables"), ("decomposition", "Blocks of decompositions")):
        sizes = [entry.size for entry in held if entry.kind == kind]
        typer.echo(f"{label}: {len(sizes)}, {format_bytes(sum(sizes))}")
    typer.echo(f"Limit: {format_bytes(limit)} (SVDSPECT_CACHE_LIMIT)")
