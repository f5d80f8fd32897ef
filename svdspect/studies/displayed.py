"""Results in a notebook."""

from importlib import import_module


class Displayed:
    """Jupyter shows such a result as its answer and its main table."""

    def _repr_html_(self) -> str:
        # By name, since the report imports the results.
        return str(import_module("svdspect.report.publish").notebook_html(self))
