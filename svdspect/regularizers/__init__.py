"""Regularizers: each gives a filter factor to every singular component."""

from svdspect.regularizers.base import Components, Regularizer
from svdspect.regularizers.butterworth import Butterworth
from svdspect.regularizers.truncation import Truncation

__all__ = ["Butterworth", "Components", "Regularizer", "Truncation"]
