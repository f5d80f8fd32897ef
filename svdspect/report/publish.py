"""A result as an output folder."""

import os
from functools import partial
from pathlib import Path

from svdspect.errors import InputError
from svdspect.io.analysis_files import analysis_summary, write_analysis
from svdspect.io.optimization_files import optimization_summary, write_optimization
from svdspect.io.outputs import staged
from svdspect.report.analysis_findings import analysis_findings
from svdspect.report.content import Findings
from svdspect.report.optimization_findings import optimization_findings
from svdspect.studies.optimization import OptimizationResult
from svdspect.studies.results import AnalysisResult

Result = AnalysisResult | OptimizationResult


def findings(result: Result) -> Findings:
    """A result in words and tables."""
    if isinstance(result, AnalysisResult):
        return analysis_findings(result)
    return optimization_findings(result)


def save(result: Result, folder: str | os.PathLike[str], *, report: bool = True) -> None:
    """Write ``results.h5``, ``summary.json``, the tables and, unless told not to, the report.

    Earlier results in the folder are replaced only once all of that has succeeded.
    """
    if isinstance(result, AnalysisResult):
        summary, write = analysis_summary(result), partial(write_analysis, result)
    elif isinstance(result, OptimizationResult):
        summary, write = optimization_summary(result), partial(write_optimization, result)
    else:
        raise InputError(f"save needs a result, not a {type(result).__name__}.")
    with staged(Path(folder), summary) as draft:
        write(draft)
        if report:
            _write_report(result, draft)


def _write_report(result: Result, folder: Path) -> None:
    # matplotlib is slow to import, and a run without a report does not need it.
    from svdspect.report.analysis_figures import AnalysisFigures
    from svdspect.report.optimization_figures import optimization_plates
    from svdspect.report.page import write_page

    plates = (
        AnalysisFigures(result).plates()
        if isinstance(result, AnalysisResult)
        else optimization_plates(result)
    )
    write_page(folder, findings(result), plates, result.study.to_dict())
