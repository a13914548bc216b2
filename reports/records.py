"""What the tables and the report are made from. Every cost is per sample, in the target's unit."""

from dataclasses import dataclass
from typing import Literal

from solvers.arrays import BoolArray

Verdict = Literal["clear", "tied", "unsure"]  # whether two figures really differ


@dataclass(frozen=True, slots=True)
class Timing:
    worst: float
    mean: float
    feedback: float  # the worst of the feedback phase alone
    mean_preparation: float
    max_error: float  # as a share of the input's range
    iterations: int
    raced: bool = False  # timed exactly as exported
    samples: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Entry:
    """One candidate. It has either a `timing` or a reason for being `rejected`."""

    p_pc: tuple[int, ...]
    algorithm: str
    precision: str
    value: float  # of the objective; infinite if rejected
    preparation_flops: float
    feedback_flops: float
    ram_bytes: int
    flash_bytes: int
    kkt_nnz: int
    predicted_time: float | None = None
    timing: Timing | None = None
    rejected: str | None = None

    @property
    def flops(self) -> float:
        return self.preparation_flops + self.feedback_flops

    @property
    def memory(self) -> int:
        return self.ram_bytes + self.flash_bytes

    @property
    def solver(self) -> tuple[tuple[int, ...], str, str]:
        return self.p_pc, self.algorithm, self.precision


@dataclass(frozen=True, slots=True)
class Gain:
    """A baseline's value of the objective over the chosen plan's."""

    ratio: float
    spread: float | None  # the 95% interval is ratio / spread to ratio * spread; 1 if exact, None if rough
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Baseline:
    label: str
    entry: Entry
    gain: Gain | None  # None if it was rejected


@dataclass(frozen=True, slots=True)
class Setting:
    """What was minimised, and where."""

    objective: str
    statistic: str  # the field of Timing that `Entry.predicted_time` predicts
    target: str
    unit: str  # "s", "instructions" or "cycles"
    deadline: float | None = None
    deadline_is_estimate: bool = False


@dataclass(frozen=True, slots=True)
class Result:
    """The outcome of a tuning run."""

    name: str
    model: str
    setting: Setting
    chosen: Entry
    baselines: tuple[Baseline, ...]
    trials: tuple[Entry, ...]

    @property
    def candidates(self) -> list[Entry]:
        """Every candidate once, with its figures from the last race if it took part."""
        entries = [*self.trials, *(baseline.entry for baseline in self.baselines), self.chosen]
        return list({entry.solver: entry for entry in entries}.values())


@dataclass(frozen=True, slots=True)
class Pattern:
    """Where a KKT matrix has non-zeros, on a grid that is no finer than the matrix."""

    label: str
    cells: BoolArray
    inputs: int  # the matrix has the order inputs, states, multipliers
    states: int
    nnz: int
    by_blocks: bool  # each block of the matrix is drawn as if it were full

    @property
    def order(self) -> int:
        return self.inputs + 2 * self.states


@dataclass(frozen=True, slots=True)
class Night:
    """One decision in a run folder's history."""

    number: int
    time: str  # ISO 8601, UTC
    decision: str
    reason: str
    p_pc: tuple[int, ...]
    algorithm: str
    objective: str
    unit: str  # of the value
    value: float | None
    uncertainty: float  # relative half-width
    series: str  # values compare only within one series
    slowdown: float | None = None


@dataclass(frozen=True, slots=True)
class Report:
    result: Result
    move_blocking: tuple[int, ...]
    nx: int
    nu: int
    samples: int  # in the workload
    tolerance: float  # of the accuracy gate
    patterns: tuple[Pattern, ...]
    nights: tuple[Night, ...]
    notes: tuple[str, ...]
    circumstances: tuple[tuple[str, str], ...]  # label and text
