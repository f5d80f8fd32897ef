"""Figures as PNG and PDF files, drawn side by side where that is cheap."""

import gc
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from multiprocessing.process import BaseProcess
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from svdspect.machine import usable_cores
from svdspect.progress import track
from svdspect.report.content import Plate
from svdspect.report.drawing import STYLE

_Job = tuple[Plate, Path]

_MOST_PROCESSES = 4
_MOST_VECTOR_POINTS = 20_000  # a volume's spectra would make a PDF that is slow to open
_PATIENCE_S = 60


def save_figures(folder: Path, plates: Sequence[Plate]) -> list[Path]:
    """Write each figure in both formats, and return the PNG files."""
    folder.mkdir()
    jobs = [(plate, folder / f"{n:02}-{plate.name}.png") for n, plate in enumerate(plates, 1)]
    count = min(usable_cores(), _MOST_PROCESSES, len(jobs)) if _can_fork() else 1
    queue = jobs[::-1]  # the slow grids of images come last on the page
    with (
        matplotlib.style.context(["default", STYLE]),
        warnings.catch_warnings(),
        ExitStack() as stack,
    ):
        # A name in a script that the font lacks shows as boxes; the page's text has it right.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", ".* is multi-threaded, use of fork")
        helpers = [_start(queue, stack) for _ in range(count - 1)]
        taken = [job for job in track(queue, "Drawing figures") if not _save_unless_taken(*job)]
        finished = [_has_finished(helper) for helper in helpers if helper]
        # Whatever went wrong there is done again here, where an error can be reported.
        for job in [] if all(finished) else taken:
            _save(*job)
    return [path for _, path in jobs]


def _can_fork() -> bool:
    """matplotlib holds the GIL, and a fresh process would spend the gain on its imports."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _start(jobs: list[_Job], stack: ExitStack) -> BaseProcess | None:
    process = multiprocessing.get_context("fork").Process(target=_save_silently, args=(jobs,))
    try:
        process.start()
    except OSError:
        return None
    stack.callback(process.join)
    stack.callback(process.kill)
    return process


def _has_finished(process: BaseProcess) -> bool:
    process.join(_PATIENCE_S)
    process.kill()
    process.join()
    return process.exitcode == 0


def _save_silently(jobs: list[_Job]) -> None:
    """The terminal is the parent's, and so are any locks on it."""
    warnings.simplefilter("ignore")
    status = 1
    try:
        for job in jobs:
            _save_unless_taken(*job)
        status = 0
    finally:
        os._exit(status)


def _save_unless_taken(plate: Plate, path: Path) -> bool:
    """A figure belongs to the process that creates its file."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    _save(plate, path)
    return True


@contextmanager
def _without_collection() -> Iterator[None]:
    """A figure's many small objects set off garbage collections that find nothing yet."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def _save(plate: Plate, path: Path) -> None:
    figure = plate.draw()
    _settle_layout(figure)
    figure.savefig(path)
    for line in figure.findobj(Line2D):
        line.set_rasterized(np.size(line.get_xdata()) > _MOST_VECTOR_POINTS)
    figure.savefig(path.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})


def _settle_layout(figure: Figure) -> None:
    """While a figure has a layout engine, even "none", each ``savefig`` draws it twice."""
    figure.set_dpi(STYLE["savefig.dpi"])
    FigureCanvasAgg(figure)  # keeps one renderer, and with it the sizes of texts
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
