"""A study: a system, a source, and the schemes to compare."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from svdspect.errors import InputError, located, suggestion
from svdspect.recipe import Count, Name, Number, Recipe, Seed
from svdspect.studies.schemes import Scheme
from svdspect.systems.sources import Phantom
from svdspect.systems.system import System
from svdspect.systems.windows import Window

_DEFAULT_SCHEME = "Photopeak window"


class Source(Phantom):
    """A phantom, and its strength: the mean counts in one window, scatter included."""

    counts: Annotated[Number, Field(ge=1e-3, le=1e15)]
    counts_window: str = "20%"


class Settings(Recipe):
    """The ``[analysis]`` table. What it leaves out is chosen, and reported."""

    reference: str | None = None
    rank: Count | None = None
    truncation: Count | None = None
    weighted: bool = False
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rank and self.truncation and self.truncation > self.rank:
            raise InputError(
                f"is more than the rank, {self.rank}.", ("truncation",), self.truncation
            )
        return self


def _loaded(system: Any) -> Any:
    if isinstance(system, str):
        raise InputError("must be a system: pass it through load_system first.", value=system)
    return system


class Study(Recipe):
    """Everything that `analyze` needs. Its keys are those of a study recipe."""

    system: Annotated[System, BeforeValidator(_loaded)]
    source: Source
    analysis: Settings = Settings()
    schemes: Annotated[dict[Name, Scheme], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        with located("source", "counts_window"):
            Window.parse(self.source.counts_window, self.system.isotope.peak_kev)
        with located("source"):
            self.source.check_fits(self.system)
        for name, scheme in self.named_schemes.items():
            with located("schemes", name):
                scheme.parsed(self.system.isotope.peak_kev)
        if self.reference not in self.named_schemes:
            problem = f"is not one of the schemes. {suggestion(self.reference, self.named_schemes)}"
            raise InputError(problem, ("analysis", "reference"), self.reference)
        return self

    @property
    def counts_window(self) -> Window:
        """The window that sets the count level and the primary photon basis."""
        return Window.parse(self.source.counts_window, self.system.isotope.peak_kev)

    @property
    def named_schemes(self) -> dict[str, Scheme]:
        """The schemes; without any, the counts window alone."""
        return self.schemes or {_DEFAULT_SCHEME: Scheme(windows=(self.source.counts_window,))}

    @property
    def reference(self) -> str:
        """As given, or else the scheme that models the counts window, or else the first."""
        if self.analysis.reference is not None:
            return self.analysis.reference
        for name, scheme in self.named_schemes.items():
            windows = scheme.parsed(self.system.isotope.peak_kev)
            if scheme.scatter == "modelled" and windows == (self.counts_window,):
                return name
        return next(iter(self.named_schemes))

    def settled(self, rank: int, truncation: int) -> Self:
        """The same study with every choice written out."""
        return self.replace(
            system=self.system.settled(),
            analysis={"reference": self.reference, "rank": rank, "truncation": truncation},
            schemes=self.named_schemes,
        )
