"""Measure the current plan again beside its challengers, and decide whether there is a real reason to replace it."""

import math
from dataclasses import dataclass, replace
from statistics import median

from autotune.options import TIME_OBJECTIVES, Options
from autotune.plan import Plan
from autotune.progress import Progress, silent
from autotune.rows import Candidate, Row
from autotune.search import Bench, choose, conclude, finalists, race, search
from autotune.store.record import FIRST, Decision
from autotune.tuning import run_tuning
from solvers.errors import NoPlanError
from solvers.problem import Problem

MARGIN = 0.05
RISK = 0.01  # of taking noise for a gain above the margin
CONFIRMATIONS = 3  # fresh races; the rounds of a single one share its luck with addresses and neighbours
ROUTINE_EFFORT = 0.2  # of a full search, when nothing but the recorded states has changed


@dataclass(frozen=True, slots=True)
class Task:
    """All that one retune needs, so that it can run on a machine that cannot see the files."""

    problem: Problem
    options: Options
    current: Plan | None
    pinned: bool = False
    margin: float = MARGIN


@dataclass(frozen=True, slots=True)
class Outcome:
    decision: Decision
    reason: str
    plan: Plan
    measured: bool = True  # False: the plan still bears the figures of an earlier run
    alarm: bool = False  # a pinned plan stays although it breaks a budget or the accuracy gate


@dataclass(frozen=True, slots=True)
class Gain:
    """The share of the current plan's cost that a challenger saves."""

    estimate: float
    at_least: float  # with confidence 1 - RISK

    def __str__(self) -> str:
        bound = f" (at least {self.at_least:.1%})" if -math.inf < self.at_least < self.estimate else ""
        return f"{self.estimate:.1%}{bound}"


def retune(task: Task, progress: Progress = silent) -> Outcome:
    """Timings of earlier runs only hint where to look: every figure that is compared is measured now."""
    current = task.current
    if current is None:
        return Outcome("first", FIRST, run_tuning(task.problem, task.options, progress=progress))
    routine = task.problem.digest == current.problem.digest and task.options == current.options
    bench = Bench(task.problem, task.options, progress=progress, effort=ROUTINE_EFFORT if routine else 1.0)
    incumbent = _incumbent(bench, current)
    change = _what_changed(bench, current, incumbent)
    if task.pinned:
        return _hold(bench, current, change)
    search(bench, earlier=current.trials)
    ranked, finding = _rank(bench, incumbent, task.margin)
    plan = conclude(bench, ranked)
    if plan.winner.candidate != ranked[0]:
        finding = "The preferred solver broke a budget or the accuracy gate in the final race."
    decision: Decision = "kept" if plan.identifier == current.identifier else "replaced"
    return Outcome(decision, f"{change} {finding}".strip(), plan)


def median_gain(gains: list[float]) -> Gain:
    """The median of paired gains, and the sign test's lower bound on it, which no burst of noise can drag along."""
    count, chance, bound = len(gains), 0.0, -math.inf
    for below, gain in enumerate(sorted(gains)):
        chance += math.comb(count, below) / 2**count
        if chance > RISK:
            break
        bound = gain
    return Gain(median(gains), bound)


def _incumbent(bench: Bench, current: Plan) -> Candidate | None:
    """The current p_PC and algorithm, if they are still on offer."""
    if bench.problem.move_blocking != current.problem.move_blocking:
        return None
    if bench.options.algorithm not in (None, current.config.algorithm):
        return None
    return bench.candidate(current.winner.p_pc, current.config.algorithm)


def _what_changed(bench: Bench, current: Plan, incumbent: Candidate | None) -> str:
    """Why the solver's code must change even if its p_PC stays; empty if it need not."""
    if bench.problem.digest != current.problem.digest:
        return "The problem changed."
    if incumbent != current.winner.candidate:
        return "Another algorithm, precision or model is asked for."
    if bench.target.info.vector_bytes != current.target.vector_bytes:
        return "The processor has another vector width."
    return ""


def _hold(bench: Bench, current: Plan, change: str) -> Outcome:
    pinned = "The plan is pinned until `autotune rollback RUN --release`."
    if change:
        return Outcome("kept", f"{change} {pinned}", current, measured=False)
    row = _second_opinion(bench, race(bench, [current.winner.candidate])[0])
    if row.rejected:
        return Outcome("kept", f"{_no_longer_fits(row)} {pinned}", current, measured=False, alarm=True)
    return Outcome("kept", pinned, replace(conclude(bench, [row.candidate]), trials=current.trials))


def _rank(bench: Bench, incumbent: Candidate | None, margin: float) -> tuple[list[Candidate], str]:
    """The candidates in order of preference, and the reason for the first."""
    defenders = [incumbent] if incumbent else []
    try:
        challengers = [candidate for candidate in finalists(bench) if candidate != incumbent]
    except NoPlanError:
        if not incumbent or race(bench, defenders)[0].rejected:
            raise
        challengers = []
    rows = race(bench, [*defenders, *challengers])
    held = _second_opinion(bench, rows.pop(0)) if incumbent else None
    passed = sorted((row for row in rows if row.measured), key=lambda row: row.value(bench.options.objective))
    ranked = [row.candidate for row in passed]
    if held is None or held.rejected:
        best = choose(bench, rows or [held]).candidate
        return list(dict.fromkeys([best, *ranked])), _no_longer_fits(held) if held else ""
    if not passed:
        return defenders, "No challenger passed the budgets and the accuracy gate."
    gain = _gain(bench, held, passed[0], margin)
    if gain.at_least > margin:
        return [ranked[0], *defenders], f"A challenger gains {gain}, clearly above the margin of {margin * 100:g}%."
    if gain.estimate <= 0:
        return [*defenders, *ranked], "No challenger is better."
    verdict = "not clearly above" if gain.estimate > margin else "within"
    return [*defenders, *ranked], f"The best challenger gains {gain}, {verdict} the margin of {margin * 100:g}%."


def _second_opinion(bench: Bench, row: Row) -> Row:
    """One busy moment must not evict a plan for missing its deadline."""
    return race(bench, [row.candidate])[0] if row.rejected and not bench.target.info.repeatable else row


def _no_longer_fits(row: Row) -> str:
    return f"The current plan no longer fits: {str(row.rejected).rstrip('.')}."


def _gain(bench: Bench, held: Row, challenger: Row, margin: float) -> Gain:
    objective = bench.options.objective
    seen = _saving(held.value(objective), challenger.value(objective))
    if objective not in TIME_OBJECTIVES or bench.target.info.repeatable:
        return Gain(seen, seen)
    if seen <= margin:
        return Gain(seen, -math.inf)
    # The race that picked this challenger flatters it, so only fresh ones count.
    gains: list[float] = []
    for _ in range(CONFIRMATIONS):
        ours, theirs = race(bench, [held.candidate, challenger.candidate])
        if ours.measured and theirs.measured:
            gains += map(_saving, ours.measured.rounds, theirs.measured.rounds)
    return median_gain(gains) if gains else Gain(seen, -math.inf)


def _saving(cost: float, new_cost: float) -> float:
    return 1 - new_cost / cost if cost else 0.0
