"""`autotune history` and `autotune rollback`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from autotune.cli.common import JsonFlag, RunFolder, print_json
from solvers.errors import ProblemError

if TYPE_CHECKING:
    from autotune.store import Record

_WIDTH = 80
_INDENT = " " * 6


def history(
    run: RunFolder,
    last: Annotated[int | None, typer.Option(metavar="COUNT", min=1, help="Show only the latest records.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show every decision made in a run folder, oldest first, and flag slowdowns."""
    from autotune.store import read_history

    records = read_history(run)[-last if last else 0 :]
    if as_json:
        print_json([record.to_json() for record in records])
        return
    print(f"{'#':>4}  {'time (UTC)':<16}  {'decision':<8}  {'plan':<12}  {'figure':>10}  solver")
    for previous, record in zip([None, *records], records, strict=False):
        print(_entry(record, previous))


def rollback(
    run: RunFolder,
    to: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="A record of the history. Default: the plan before this one.")
    ] = None,
    release: Annotated[bool, typer.Option("--release", help="Let retune and tune replace the plan again.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Restore an earlier plan, which then stays until it is released."""
    if release and to is not None:
        raise ProblemError("--to pins a plan and --release lifts the pin. Give one of them.")

    from autotune.store import load_plan, open_run

    load_plan(run)  # refuses a folder that holds no plan, before a lock is put in it
    with open_run(run) as folder:
        record = folder.release() if release else folder.roll_back(to)
        plan = load_plan(run)
    if as_json:
        print_json({"decision": record.decision, "reason": record.reason, "plan": plan.to_json()})
        return
    print(describe(record))
    if not release:
        print("Refresh the firmware with `autotune export`. To lift the pin, run this again with --release.")


def describe(record: "Record") -> str:
    """A record on one line."""
    from reports.formats import objective_name, printable

    figure = "" if record.value is None else f", {objective_name(record.objective, record.unit)} {_figure(record)}"
    return printable(f"{record.decision}, plan {record.plan_id} ({_solver(record, 40)}){figure}. {record.reason}")


def _entry(record: "Record", previous: "Record | None") -> str:
    from reports.formats import objective_name, printable

    cells = (record.time[:16].replace("T", " "), record.plan_id, _solver(record, 15))
    time, plan_id, solver = map(printable, cells)
    remarks = [record.reason]
    if previous and previous.series != record.series and record.value is not None:
        remarks.append("The conditions changed, so this figure does not compare with the one above.")
    if not previous or (previous.objective, previous.unit) != (record.objective, record.unit):
        remarks.append(f"The figure is {objective_name(record.objective, record.unit)}.")
    if record.slowdown:
        remarks.append(f"SLOWDOWN: {record.slowdown:.0%} above recent runs.")
    text = textwrap.fill(printable(" ".join(remarks)), _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
    return (
        f"{record.number:>4}  {time:<16}  {record.decision:<8}  {plan_id:<12}  {_figure(record):>10}  {solver}\n{text}"
    )


def _solver(record: "Record", width: int) -> str:
    from reports.formats import vector

    return f"{record.algorithm} {vector(record.p_pc, width)}"


def _figure(record: "Record") -> str:
    from reports.formats import cost, size

    if record.value is None:
        return "-"
    return size(record.value) if record.unit == "bytes" else cost(record.value, record.unit)
