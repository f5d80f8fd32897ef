"""A result as an output folder."""

import os
from pathlib import Path

from svdspect.io.analysis_files import analysis_summary, write_analysis
from svdspect.io.outputs import staged
from svdspect.report.analysis_findings import analysis_findings
from svdspect.studies.results import AnalysisResult


def save(result: AnalysisResult, folder: str | os.PathLike[str], *, report: bool = True) -> None:
    """Write ``results.h5``, ``summary.json``, the tables and, unless told not to, the report.

    Earlier results in the folder are replaced only once all of that has succeeded.
    """
    with staged(Path(folder), analysis_summary(result)) as draft:
        write_analysis(result, draft)
        if report:
            # matplotlib is slow to import, and a run without a report does not need it.
            from svdspect.report.analysis_figures import AnalysisFigures
            from svdspect.report.page import write_page

            plates = AnalysisFigures(result).plates()
            write_page(draft, analysis_findings(result), plates, result.study.to_dict())
