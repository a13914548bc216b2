"""The templates that the export formats share."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


def render(template: str, /, **context: Any) -> bytes:
    """Fill in templates/`template`.jinja. Nothing is escaped, so a user's text must not be part of `context`."""
    return _TEMPLATES.get_template(f"{template}.jinja").render(context).encode()
