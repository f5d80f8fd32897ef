"""One self-contained HTML page."""

import base64
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import tomli_w

from svdspect import __version__
from svdspect.progress import track
from svdspect.report.content import Findings, Plate
from svdspect.report.drawing import STYLE


def write_page(
    folder: Path, findings: Findings, plates: Sequence[Plate], settings: Mapping[str, Any]
) -> None:
    """Draw the figures into ``figures/``, and write ``report.html`` with them inside it."""
    (folder / "figures").mkdir()
    pictures = []
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the page's text has it right.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for number, plate in enumerate(track(plates, "Drawing figures"), 1):
            path = folder / "figures" / f"{number:02}-{plate.name}.png"
            plate.draw().savefig(path)
            pictures.append((plate, base64.b64encode(path.read_bytes()).decode()))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("svdspect.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        findings=findings, pictures=pictures, settings=tomli_w.dumps(settings), version=__version__
    )
    (folder / "report.html").write_text(page, "utf-8")
