"""`autotune init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from autotune.cli.common import log
from solvers.errors import ProblemError

_OUTPUT = Path("problem.toml")
SOURCE_HELP = (
    "Your .mat or .npz model, or an example: cart_pole (default), afti16, illustrative, oscillating_masses or vehicle."
)


def init(
    source: Annotated[str | None, typer.Argument(metavar="[MODEL|EXAMPLE]", help=SOURCE_HELP)] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")] = _OUTPUT,
) -> None:
    """Write a commented problem file, from an example or around your model. Nothing is overwritten."""
    from autotune.files import examples, starter, variables

    if output.suffix.lower() != ".toml":
        raise ProblemError(f"init writes TOML, so the name after -o must end in .toml, unlike {output}.")
    source = source or examples.DEFAULT
    advice = ""
    if (name := source.removesuffix(".toml").replace("-", "_")) in examples.names():
        data = {output.with_name(path.name): path.read_bytes() for path in examples.data_files(name)}
        _write_new(output, examples.text(name), data)
    elif Path(source).suffix.lower() in variables.SUFFIXES:
        written = starter.around(Path(source), output.parent)
        _write_new(output, written.text, {})
        for sentence in written.left_out:
            log(f"warning: {sentence}")
        advice = f" Replace its guesses for {', '.join(written.guessed)}." if written.guessed else ""
    else:
        raise ProblemError(
            f"{source} is neither a .mat or .npz file nor an example: {', '.join(examples.names())}. "
            'For matrices in other files, run `autotune init` alone and refer to them: A = "A.csv".'
        )
    print(f"Wrote {output}.{advice}\nTune it with: autotune tune {shlex.quote(str(output))} -o run")


def _write_new(output: Path, text: str, data: dict[Path, bytes]) -> None:
    """Write nothing if any file is in the way; a `data` file that is there with the same bytes is not."""
    files = {output: text.encode(errors="replace")}
    files |= {path: content for path, content in data.items() if not _holds(path, content)}
    for path in files:
        if path.is_symlink() or path.exists():
            raise ProblemError(f"{path} exists, and init overwrites nothing. Name another file or folder with -o.")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
