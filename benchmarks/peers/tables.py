"""The race's results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean

from benchmarks.peers.passes import Timing
from benchmarks.peers.peer import STATISTICS

OURS = "autotune"
BASELINES = {"dense": "dense", "sparse": "sparse", "best_even": "best even"}


@dataclass
class Result:
    """One plant in one regime. `timings` and `settings` are by solver, then by the statistic they were chosen for."""

    plant: str
    timings: dict[str, dict[str, Timing]] = field(default_factory=dict)
    settings: dict[str, dict[str, str]] = field(default_factory=dict)
    folding: float | None = None  # our mean seconds for it
    gains: dict[str, list[float | None]] = field(default_factory=dict)  # over each baseline, for each statistic

    def seconds(self, solver: str, statistic: str) -> float | None:
        timing = self.timings.get(solver, {}).get(statistic)
        return getattr(timing, statistic) if timing and timing.accurate else None

    def lead(self, peers: Iterable[str]) -> list[float | None]:
        """The time of the best of `peers` over ours, for each statistic."""
        ratios: list[float | None] = []
        for statistic in STATISTICS:
            theirs = [seconds for peer in peers if (seconds := self.seconds(peer, statistic))]
            ours = self.seconds(OURS, statistic)
            ratios.append(min(theirs) / ours if theirs and ours else None)
        return ratios


def times_table(results: Sequence[Result], solvers: Sequence[str]) -> str:
    peers = [solver for solver in solvers if solver != OURS]
    leads = {"DAQP / ours": ["DAQP"]} if "DAQP" in peers else {}
    leads = leads | {"best peer / ours": peers} if peers and OURS in solvers else {}
    columns = {solver: [*(_times(result, solver) for result in results), ""] for solver in solvers}
    columns |= {title: _ratios([result.lead(rivals) for result in results]) for title, rivals in leads.items()}
    if any(result.folding is not None for result in results):
        columns["our folding"] = [*(_number(result.folding and 1e6 * result.folding) for result in results), ""]
    return _markdown({"plant": [*(result.plant for result in results), "geometric mean"], **columns})


def gains_table(results: Sequence[Result]) -> str:
    columns = {
        f"{title} / tuned": _ratios([result.gains.get(key, [None, None]) for result in results])
        for key, title in BASELINES.items()
    }
    return _markdown({"plant": [*(result.plant for result in results), "geometric mean"], **columns})


def settings_table(results: Sequence[Result]) -> str:
    rows = [
        (result.plant, solver, *chosen.values()) for result in results for solver, chosen in result.settings.items()
    ]
    rows = [(plant, solver, mean, "the same" if worst == mean else worst) for plant, solver, mean, worst in rows]
    return _markdown(
        dict(zip(("plant", "solver", "for the mean", "for the worst"), zip(*rows, strict=True), strict=False))
    )


def _times(result: Result, solver: str) -> str:
    if all(result.seconds(solver, statistic) is None for statistic in STATISTICS):
        return "misses the gate"
    cells = []
    for statistic in STATISTICS:
        seconds = result.seconds(solver, statistic)
        given_up = seconds and not result.timings[solver][statistic].complete
        cells.append(">" * bool(given_up) + _number(seconds and 1e6 * seconds))
    return " / ".join(cells)


def _ratios(rows: Sequence[Sequence[float | None]]) -> list[str]:
    """A cell for each plant, and one for the geometric mean over those that have a figure."""
    known = [[ratio for ratio in column if ratio] for column in zip(*rows, strict=True)]
    means = [geometric_mean(ratios) if ratios else None for ratios in known]
    return [" / ".join(map(_number, row)) for row in [*rows, means]]


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def _markdown(columns: Mapping[str, Sequence[str]]) -> str:
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)
