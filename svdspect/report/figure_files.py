"""Figures as PNG and PDF files, drawn side by side where that is cheap."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from multiprocessing.process import BaseProcess
from pathlib import Path

import matplotlib.style
import numpy as np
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
    own, *others = [jobs[first::count] for first in range(count)] or [[]]
    with (
        matplotlib.style.context(["default", STYLE]),
        warnings.catch_warnings(),
        ExitStack() as stack,
    ):
        # A name in a script that the font lacks shows as boxes; the page's text has it right.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", ".* is multi-threaded, use of fork")
        helpers = [_start(share, stack) for share in others]
        for job in track(own, "Drawing figures"):
            _save(*job)
        for helper, share in zip(helpers, others, strict=True):
            # Whatever went wrong there is done again here, where an error can be reported.
            for job in [] if helper and _has_finished(helper) else share:
                _save(*job)
    return [path for _, path in jobs]


def _can_fork() -> bool:
    """matplotlib holds the GIL, and a fresh process would spend the gain on its imports."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _start(share: list[_Job], stack: ExitStack) -> BaseProcess | None:
    process = multiprocessing.get_context("fork").Process(target=_save_silently, args=(share,))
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


def _save_silently(share: list[_Job]) -> None:
    """The terminal is the parent's, and so are any locks on it."""
    warnings.simplefilter("ignore")
    status = 1
    try:
        for job in share:
            _save(*job)
        status = 0
    finally:
        os._exit(status)


def _save(plate: Plate, path: Path) -> None:
    figure = plate.draw()
    figure.savefig(path)
    figure.set_layout_engine("none")  # the layout is settled, and takes most of the time
    for line in figure.findobj(Line2D):
        line.set_rasterized(np.size(line.get_xdata()) > _MOST_VECTOR_POINTS)
    figure.savefig(path.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
