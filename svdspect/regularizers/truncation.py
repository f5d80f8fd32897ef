"""The truncated SVD."""

from typing import Any

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.linalg.eigen import whole_groups
from svdspect.recipe import Count
from svdspect.regularizers.base import Components, Regularizer


class Truncation(Regularizer):
    """Keep the first components whole, and drop the rest.

    A cut that would split a group of equal singular values moves to the group's end.
    """

    components: Count

    def __init__(self, components: int, **keys: Any) -> None:
        super().__init__(**{"components": components, **keys})

    def filter_factors(self, components: Components) -> FloatArray:
        factors = np.zeros_like(components.singular_values)
        factors[: whole_groups(components.groups, self.components)] = 1
        return factors
