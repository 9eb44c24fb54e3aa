"""Rendering a page: one file, with all text escaped, that loads nothing."""

import base64
import hashlib
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from crossfoot.errors import printable
from crossfoot.reports.figures import readable
from crossfoot.templating import CompiledTemplates

_ENVIRONMENT = Environment(
    loader=PackageLoader("crossfoot.reports"),
    bytecode_cache=CompiledTemplates(__file__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters["readable"] = readable


def rendered(template: str, **values: Any) -> str:
    return printable(_ENVIRONMENT.get_template(template).render(**values))


def write_page(path: Path, template: str, script: str = "", **values: Any) -> None:
    """`script` names the one template that the page may run, which its digest vouches for."""
    code = rendered(script) if script else ""
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    page = rendered(template, script=Markup(code), script_digest=digest, **values)
    path.write_text(page, encoding="utf-8", newline="")
