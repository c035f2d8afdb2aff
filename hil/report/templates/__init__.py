"""The reports' pages. Each is one file that loads nothing."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_PAGES = Environment(loader=PackageLoader("hil.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True)


def write_page(folder: Path, template: str, /, **values: Any) -> Path:
    (path := folder / "report.html").write_text(_PAGES.get_template(template).render(values), encoding="utf-8")
    return path
