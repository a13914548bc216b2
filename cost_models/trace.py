"""What an algorithm does on a workload. Every p_PC gives the same steps, so they are recorded once."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from cost_models.runner import STATUS, Runner
from cost_models.workload import Workload
from solvers.arrays import Array, IntArray
from solvers.box_problem import BoxProblem
from solvers.compiler import find_compiler
from solvers.config import SolverConfig
from solvers.library import Bound
from solvers.partition import Partition
from solvers.program import Program

_EVENTS_PER_SAMPLE = 256  # a first guess


class Event(IntEnum):
    """As in solvers/core/plan.h. Each comes with a size: the stale or loaded inputs, or the rows of the tableau."""

    SOLVE_ENDS = 0
    PREPARATION = auto()
    REFERENCE = auto()
    FACTORISATION = auto()
    BACKWARD = auto()
    FORWARD = auto()
    RESPONSE = auto()
    SWEEP = auto()
    INNOVATION = auto()
    BREAKPOINT = auto()
    HOLD = auto()
    RELEASE = auto()
    PLACEMENT = auto()
    MULTIPLIERS = auto()
    DUAL_COST = auto()
    SCAN = auto()
    INTERIOR_STEP = auto()
    COMPLEMENTARITY = auto()


@dataclass(frozen=True, slots=True)
class Tally:
    """How often an event came with each size."""

    sizes: IntArray
    times: Array  # (samples, sizes)


Trace = dict[Event, Tally]


def record_trace(box: BoxProblem, config: SolverConfig, workload: Workload) -> Trace:
    """Run the timed samples on this machine: with windows that are quick or, if those fail, with the shortest."""
    quick = max(1, 2 * max(box.nx, 8) // box.nu)
    trace = _tallied(np.array([[Event.SOLVE_ENDS, 0]] * workload.timed))
    for blocks in dict.fromkeys([quick, 1]):
        cuts = box.edges[blocks:-1:blocks] or [box.horizon]  # the dense QP's tables would hide the Riccati steps
        program = Program(box, Partition.keeping(cuts, box.horizon), config, find_compiler().vector_bytes)
        if program.usable:
            trace, solved = _run(program, workload)
            if solved:
                break
    return trace


def _run(program: Program, workload: Workload) -> tuple[Trace, bool]:
    solver = Bound(program)
    runner, needed = Runner(solver, workload), 2 * _EVENTS_PER_SAMPLE * workload.timed
    events = np.zeros(0, np.intc)
    while needed > events.size:
        events = np.zeros(needed, np.intc)
        runner.start()
        solver.record(events)
        outcomes = runner.run(slice(workload.timed))
        needed = solver.record(None)
    return _tallied(events[:needed].reshape(-1, 2)), not outcomes[:, STATUS].any()


def _tallied(events: IntArray) -> Trace:
    kinds, sizes = events.T.astype(np.int64)
    ends = kinds == Event.SOLVE_ENDS
    samples = np.cumsum(ends) - ends
    trace = {}
    for kind in np.unique(kinds):
        distinct, column = np.unique(sizes[kinds == kind], return_inverse=True)
        times = np.zeros((ends.sum(), len(distinct)))
        np.add.at(times, (samples[kinds == kind], column), 1)
        trace[Event(kind)] = Tally(distinct, times)
    return trace
