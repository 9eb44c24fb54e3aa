"""Rendering a page: one file, with all text escaped, that loads nothing."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from crossfoot.errors import printable
from crossfoot.reports.figures import readable


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = Environment(
        loader=PackageLoader("crossfoot.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["readable"] = readable
    path.write_text(printable(environment.get_template(template).render(**values)), encoding="utf-8")
