"""Charts of the chosen plan: its horizon, its KKT matrix, its solve times and its history. Each is a data URI."""

import io
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator

from reports import canvas, formats
from reports.records import Night, Pattern, Result
from solvers.arrays import IntArray

_RESOLUTION = 300  # the most marks that a chart can tell apart across its width
_MOST_LABELS = 48
_MOST_CIRCLES = 60
_MOST_DATES = 7


def horizon(move_blocking: Sequence[int], p_pc: Sequence[int]) -> str:
    axes, N = canvas.new_axes(canvas.FULL, 2.0, left=1.15), sum(move_blocking)
    cuts = np.cumsum(p_pc, dtype=int)
    _band(axes, 2, np.cumsum([0, *move_blocking]), canvas.GREY)
    _band(axes, 0, np.unique([0, *cuts, N]), canvas.BLUE)
    size = 7 if N <= _MOST_CIRCLES or len(cuts) <= _MOST_CIRCLES else 3
    axes.axhline(1, color=canvas.PALE, linewidth=1.5)
    axes.plot([0], [1], "s", ms=size, color=canvas.GREY, label="given")
    if N <= _MOST_CIRCLES and (eliminated := sorted(set(range(1, N + 1)) - set(cuts))):
        axes.plot(
            eliminated, np.ones(len(eliminated)), "o", ms=size, color=canvas.GREY, mfc="white", label="eliminated"
        )
    if len(kept := _thinned(cuts, N)):
        axes.plot(kept, np.ones(len(kept)), "o", ms=size, color=canvas.BLUE, label="kept")
    axes.set_yticks([0, 1, 2], ["windows", "states", "move blocks"], fontsize=9.5, color=canvas.INK)
    axes.set(xlim=(-0.01 * N, 1.01 * N), ylim=(-0.6, 2.4), xlabel="stage")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 5, 10]))
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)
    return canvas.finish(axes)


def kkt(pattern: Pattern) -> str:
    """One pixel for each cell: the cost in blue, the dynamics in orange."""
    grid = len(pattern.cells)
    multiplier = (np.arange(grid) + 0.5) * pattern.order / grid > pattern.inputs + pattern.states
    kinds = pattern.cells * (1 + (multiplier[:, None] | multiplier))
    image = io.BytesIO()
    imsave(image, to_rgba_array(["white", canvas.BLUE, canvas.ORANGE])[kinds], format="png")
    return canvas.data_uri("image/png", image.getvalue())


def spread(result: Result) -> str | None:
    """A stroke for each sample of the workload, for the plan and for each baseline that differs from it."""
    setting, chosen = result.setting, result.chosen
    rivals = [(each.label, each.entry) for each in result.baselines if each.entry.solver != chosen.solver]
    rows = {label: each.timing.samples for label, each in [("chosen", chosen), *rivals] if each.timing}
    rows = {label: samples for label, samples in rows.items() if samples}
    if not rows:
        return None
    axes = canvas.new_axes(canvas.FULL, 1.1 + 0.36 * len(rows), left=1.15)
    for y, (label, samples) in enumerate(rows.items()):
        colour = canvas.BLUE if label == "chosen" else canvas.GREY
        canvas.strokes(axes, samples, y - 0.25, y + 0.25, color=colour, linewidth=0.7, alpha=0.7)
    for name, pick, marker in (("median", np.median, "D"), ("worst", np.max, "o")):
        marks = [pick(samples) for samples in rows.values()]
        axes.plot(marks, range(len(rows)), marker, markersize=6, color=canvas.INK, mec="white", label=name)
    extent = [cost for samples in rows.values() for cost in samples]
    if setting.deadline:
        label = "deadline (estimate)" if setting.deadline_is_estimate else "deadline"
        axes.axvline(setting.deadline, color=canvas.RED, linestyle="--", linewidth=1.3, label=label)
        extent.append(setting.deadline)
    canvas.log_axis(axes, "x", extent, setting.unit)
    axes.set_yticks(range(len(rows)), list(rows), fontsize=9.5, color=canvas.INK)
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"{formats.cost_name(setting.unit)} per sample")
    axes.grid(visible=False, axis="y")
    return canvas.finish(axes)


def comparable_nights(nights: Sequence[Night]) -> list[Night]:
    """The measured nights that can share an axis with the latest: they have its objective and unit."""
    measured = [night for night in nights if night.value]
    return [night for night in measured if (night.objective, night.unit) == (measured[-1].objective, measured[-1].unit)]


def trend(history: Sequence[Night]) -> str | None:
    nights = comparable_nights(history)[-_RESOLUTION:]
    if len(nights) < 2:
        return None
    axes, last = canvas.new_axes(canvas.FULL, 2.6, left=1.15), nights[-1]
    values, margins = np.array([(night.value, night.uncertainty) for night in nights]).T
    for _, run in groupby(range(len(nights)), key=lambda i: nights[i].series):
        at = list(run)
        axes.errorbar(at, values[at], values[at] * margins[at], fmt="o-", color=canvas.BLUE, lw=1.3, elinewidth=0.6)
        if at[0]:
            axes.axvline(at[0] - 0.5, color=canvas.GREY, linestyle=":", linewidth=1)
    for label, marker, colour, at in (
        ("plan replaced", "D", canvas.ORANGE, [i for i, night in enumerate(nights) if night.decision == "replaced"]),
        ("slowdown", "^", canvas.RED, [i for i, night in enumerate(nights) if night.slowdown]),
    ):
        if at:
            axes.plot(at, values[at], marker, markersize=8, color=colour, label=label, zorder=3)
    unit = {"memory": "B", "flops": "", "nnz": ""}.get(last.objective, last.unit)
    canvas.log_axis(axes, "y", values.tolist(), unit)
    dated = range(len(nights) - 1, -1, -(len(nights) // _MOST_DATES + 1))
    canvas.label_ticks(axes.xaxis, dated, lambda i: f"#{nights[i].number}\n{nights[i].time[:10]}")
    axes.set(xlim=(-0.5, len(nights) - 0.5), ylabel=formats.objective_name(last.objective, last.unit))
    return canvas.finish(axes)


def _band(axes: Axes, y: float, edges: IntArray, colour: str) -> None:
    """A bar that is cut at `edges`, with the length of each piece where it has room."""
    N = edges[-1]
    axes.fill_between([0, N], y - 0.35, y + 0.35, color=colour, linewidth=0)
    width = 1.5 if len(edges) <= 100 else 0.5
    canvas.strokes(axes, _thinned(edges[1:-1], N), y - 0.36, y + 0.36, color="white", linewidth=width)
    for start, length in zip(edges[:-1], np.diff(edges), strict=True):
        if length / N >= max(len(str(length)), 2) / (2 * _MOST_LABELS):
            axes.text(start + length / 2, y, str(length), color="white", ha="center", va="center_baseline", size=8)


def _thinned(stages: IntArray, N: int) -> IntArray:
    """The first of those that would be drawn on one spot."""
    return stages[np.unique(stages * _RESOLUTION // N, return_index=True)[1]]
