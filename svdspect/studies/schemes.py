"""A scheme: energy windows, and a way to treat the scatter in them."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator

from svdspect.recipe import Recipe, one_of
from svdspect.systems.windows import Window, parse_windows

ScatterTreatment = Literal["modelled", "ideal-rejection", "ideal-subtraction"]


def _listed(windows: Any) -> Any:
    return [windows] if isinstance(windows, str) else windows


WindowTexts = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Scheme(Recipe):
    """Windows that are acquired apart and reconstructed together."""

    windows: WindowTexts
    scatter: Annotated[
        ScatterTreatment, one_of(get_args(ScatterTreatment), "treatment of scatter")
    ] = "modelled"

    @property
    def is_ideal(self) -> bool:
        """Whether the scheme is a bound that no camera can reach."""
        return self.scatter.startswith("ideal")

    def parsed(self, peak_kev: float) -> tuple[Window, ...]:
        """The windows in keV."""
        return parse_windows(self.windows, peak_kev)
