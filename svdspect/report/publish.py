"""A result as an output folder."""

import os
from pathlib import Path
from typing import Any

from svdspect.errors import InputError
from svdspect.io.analysis_files import analysis_summary, write_analysis
from svdspect.io.comparison_files import comparison_summary, write_comparison
from svdspect.io.optimization_files import optimization_summary, write_optimization
from svdspect.io.outputs import staged
from svdspect.io.reconstruction_files import reconstruction_summary, write_reconstruction
from svdspect.report.analysis_findings import analysis_findings
from svdspect.report.comparison_findings import comparison_findings
from svdspect.report.content import Findings
from svdspect.report.optimization_findings import optimization_findings
from svdspect.report.reconstruction_findings import reconstruction_findings
from svdspect.studies.comparison_results import ComparisonResult
from svdspect.studies.optimization import OptimizationResult
from svdspect.studies.reconstructing import ReconstructionResult
from svdspect.studies.results import AnalysisResult

Result = AnalysisResult | OptimizationResult | ComparisonResult | ReconstructionResult

# For each kind of result: its summary, the writer of its data files, and its findings.
_PUBLISHERS: dict[type, tuple[Any, Any, Any]] = {
    AnalysisResult: (analysis_summary, write_analysis, analysis_findings),
    OptimizationResult: (optimization_summary, write_optimization, optimization_findings),
    ComparisonResult: (comparison_summary, write_comparison, comparison_findings),
    ReconstructionResult: (reconstruction_summary, write_reconstruction, reconstruction_findings),
}


def findings(result: Result) -> Findings:
    """A result in words and tables."""
    found: Findings = _PUBLISHERS[type(result)][2](result)
    return found


def notebook_html(result: Result) -> str:
    """The answer, the main table and the notes."""
    from svdspect.report.templates import render

    return render("notebook.html", findings=findings(result))


def save(result: Result, folder: str | os.PathLike[str], *, report: bool = True) -> None:
    """Write ``results.h5``, ``summary.json``, the tables and, unless told not to, the report.

    Earlier results in the folder are replaced only once all of that has succeeded.
    """
    if type(result) not in _PUBLISHERS:
        raise InputError(f"save needs a result, not a {type(result).__name__}.")
    summarize, write, _ = _PUBLISHERS[type(result)]
    summary = summarize(result)
    with staged(Path(folder), summary) as draft:
        write(result, draft)
        if report:
            _write_report(result, draft, summary["settings"])


def _write_report(result: Result, folder: Path, settings: dict[str, Any]) -> None:
    # matplotlib is slow to import, and a run without a report does not need it.
    from svdspect.report.analysis_figures import AnalysisFigures
    from svdspect.report.comparison_figures import ComparisonFigures
    from svdspect.report.optimization_figures import optimization_plates
    from svdspect.report.page import write_page
    from svdspect.report.reconstruction_figures import reconstruction_plates
    from svdspect.report.slider import slider_of

    plates: dict[type, Any] = {
        AnalysisResult: lambda result: AnalysisFigures(result).plates(),
        OptimizationResult: optimization_plates,
        ComparisonResult: lambda result: ComparisonFigures(result).plates(),
        ReconstructionResult: reconstruction_plates,
    }
    slider = slider_of(result) if isinstance(result, AnalysisResult) else None
    write_page(folder, findings(result), plates[type(result)](result), settings, slider)
