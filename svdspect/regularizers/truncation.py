"""The truncated SVD."""

import math
from typing import Annotated, Any

import numpy as np

from svdspect.arrays import FloatArray
from svdspect.linalg.eigen import whole_groups
from svdspect.regularizers.base import Regularizer, number_or_rule
from svdspect.regularizers.components import Components


class Truncation(Regularizer):
    """Keep the first components whole, and drop the rest.

    A cut that would split a group of equal singular values moves to the group's end. Besides
    the usual rules, ``components`` takes ``"cnpd"``, the peak of that curve.
    """

    kind = "truncation"
    spans = {"components": (1, math.inf)}
    whole_keys = ("components",)

    components: Annotated[Any, number_or_rule("cnpd", whole=True)]

    def __init__(self, components: int | str = "gcv", **keys: Any) -> None:
        keys = keys if "components" in map(str.lower, keys) else {"components": components, **keys}
        super().__init__(**keys)

    @property
    def rules(self) -> dict[str, str]:
        return {"components": self.components} if isinstance(self.components, str) else {}

    @property
    def adapts(self) -> bool:
        return self.components == "cnpd" or super().adapts

    def filter_factors(self, components: Components) -> FloatArray:
        factors = np.zeros_like(components.singular_values)
        factors[: whole_groups(components.groups, self.components)] = 1
        return factors
