"""Tomographic projections from a DICOM NM file. Nothing about the patient is read."""

from svdspect.io.dicom.projections import read_projections

__all__ = ["read_projections"]
