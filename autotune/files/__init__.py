"""Reading problem files."""

import json
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from solvers.errors import ProblemError
from solvers.problem import Problem
from solvers.validation.keys import canonical


def load(path: str | PathLike[str], /, **overrides: Any) -> Problem:
    """Read a problem file. Keys given here, unless None, take the place of the file's."""
    path = Path(path)
    try:
        text = path.read_text(encoding="utf-8-sig")
        keys = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except (OSError, ValueError) as error:
        raise ProblemError(f"{path} cannot be read: {error}") from None
    given = {key: value for key, value in canonical(overrides).items() if value is not None}
    return Problem(**{"name": path.stem} | canonical(keys) | given)
