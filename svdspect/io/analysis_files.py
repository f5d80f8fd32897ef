"""The data files of an analysis."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from svdspect import __version__
from svdspect.io import hdf5
from svdspect.io.tables import write_csv
from svdspect.studies.results import AnalysisResult, SchemeResult
from svdspect.studies.study import Study

_SPECTRA = ("msp_lsv", "var_lsv", "msp_rsv", "var_rsv", "cnpd")
_IMAGES = ("mean_image", "noisy_image", "variance_image")
_FIGURES = (
    "variance_ratio",
    "cnpd_peak",
    "cnpd_peak_index",
    "counts",
    "bias",
    "noise",
    "nmse",
    "numerical_rank",
    "nullity",
    "components_kept",
    "n_blocks",
)


def summary_head(command: str, study: Study, notes: tuple[str, ...]) -> dict[str, Any]:
    """What every ``summary.json`` begins with."""
    return {
        "format_version": hdf5.FORMAT_VERSION,
        "svdspect_version": __version__,
        "command": command,
        "settings": study.to_dict(),
        "notes": list(notes),
    }


def analysis_summary(result: AnalysisResult) -> dict[str, Any]:
    """The content of ``summary.json``."""
    return {
        **summary_head("analyze", result.study, result.notes),
        "n_pixels": int(result.study.system.support.sum()),
        "ranking": result.ranking,
        "schemes": {
            name: {**_figures(scheme), "window_counts": scheme.window_counts.tolist()}
            for name, scheme in result.schemes.items()
        },
    }


def write_analysis(result: AnalysisResult, folder: Path) -> None:
    """Write ``results.h5`` and the tables."""
    with hdf5.create(folder / "results.h5", "results", result.study.to_dict()) as file:
        file["support"] = result.study.system.support
        file["activity"] = result.activity
        file["attenuation_map"] = result.study.system.attenuation_map
        file["mean_sinogram"] = result.mean_sinogram
        file["noisy_sinogram"] = result.noisy_sinogram
        parent = file.create_group("schemes", track_order=True)
        for name, group in hdf5.named_groups(parent, list(result.schemes)).items():
            group.attrs.update(_figures(result.schemes[name]))
            for key in ("singular_values", *_SPECTRA, *_IMAGES, "window_counts"):
                group[key] = getattr(result.schemes[name], key)
    write_csv(
        folder / "tables" / "schemes.csv",
        ({"scheme": name, **_figures(scheme)} for name, scheme in result.schemes.items()),
    )
    write_csv(folder / "tables" / "windows.csv", _window_rows(result))
    write_csv(folder / "tables" / "spectra.csv", _spectrum_rows(result))


def _figures(scheme: SchemeResult) -> dict[str, float]:
    return {
        **{key: getattr(scheme, key) for key in _FIGURES},
        "null_overlap_rms": scheme.null_overlap.rms,
        "null_overlap_leak": scheme.null_overlap.leak,
    }


def _window_rows(result: AnalysisResult) -> Iterator[dict[str, Any]]:
    for name, scheme in result.study.named_schemes.items():
        for window in scheme.parsed(result.study.system.isotope.peak_kev):
            yield {
                "scheme": name,
                "window_kev": str(window),
                "primary_counts": result.spectrum.counts(window, "primary"),
                "scatter_counts": result.spectrum.counts(window, "scatter"),
            }


def _spectrum_rows(result: AnalysisResult) -> Iterator[dict[str, Any]]:
    for name, scheme in result.schemes.items():
        columns = {key: getattr(scheme, key).tolist() for key in _SPECTRA}
        for index, value in enumerate(scheme.singular_values[: result.rank].tolist()):
            row = {"scheme": name, "index": index + 1, "singular_value": value}
            yield row | {key: column[index] for key, column in columns.items()}
