"""`autotune report`."""

import webbrowser
from typing import Annotated

import typer

from autotune.cli.common import RunFolder, log


def report(
    run: RunFolder, show: Annotated[bool, typer.Option("--open", help="Open the report in a browser.")] = False
) -> None:
    """Write report.html anew from a run folder's plan and history, and print its path."""
    from autotune.store import refresh_report

    path = refresh_report(run)
    print(path)
    if show and not webbrowser.open(path.resolve().as_uri()):
        log("warning: Found no browser; open the file by hand.")
