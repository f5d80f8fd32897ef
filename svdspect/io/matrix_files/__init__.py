"""A user's own matrices, from NumPy, SciPy, MATLAB, Matrix Market and HDF5 files."""

from svdspect.io.matrix_files.loading import describe_matrices, is_matrix_file, matrix_system

__all__ = ["describe_matrices", "is_matrix_file", "matrix_system"]
