"""`autotune export`."""

from pathlib import Path
from typing import Annotated

import typer

from autotune.cli.common import RunFolder, check_writable


def export(
    run: RunFolder,
    to: Annotated[str, typer.Option(metavar="FORMAT", help="c, acados, hpipm or qp.")] = "c",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where to write. Default: RUN/export.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="PREFIX", help="Of the files and the C names. Default: mpc.")
    ] = None,
) -> None:
    """Write the plan's solver as C for firmware, or its problem for another solver."""
    from autotune.export import export as write_export
    from autotune.export import format_module
    from autotune.store import load_plan
    from reports.formats import printable

    note = getattr(format_module(to), "NOTE", None)
    plan, output = load_plan(run), output or run / "export"
    check_writable(output)
    changed = write_export(plan, to, output, name)
    print(printable(f"Plan {plan.identifier} is {'exported to' if changed else 'up to date in'} {output}"))
    for path in changed:
        print(f"  {path.relative_to(output).as_posix()}")
    if note:
        print(note)
