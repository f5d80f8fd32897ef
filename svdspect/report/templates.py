"""The HTML templates, in which a user's text stays text."""

from typing import Any

import jinja2


def render(template: str, **values: Any) -> str:
    """Fill a template of this package."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("svdspect.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template(template).render(**values)
