"""What came of running one candidate: the accuracy gate's verdict, and its costs."""

from dataclasses import dataclass

import numpy as np

from autotune.rows import Measured
from cost_models.target import Failure, Measurement
from cost_models.workload import Workload
from solvers.arrays import Array

_HEAVIEST = 5  # samples, by which a round's worst case is judged
_FAILURES = {
    1: "reached the iteration limit",
    2: "gave numbers that are not finite",
    3: "was too ill-conditioned to solve",
}


@dataclass(frozen=True, slots=True)
class Trial:
    """Either `measured` is set and the candidate passed the gate, or `failure` says why not. Budgets play no part."""

    measured: Measured | None = None
    failure: str | None = None
    inaccurate: bool = False  # it failed the gate, as opposed to not being run
    error: float | None = None  # of an inaccurate candidate that solved every sample
    crashed: bool = False  # the target could not run it
    slowness: float = 1.0  # of the machine at the time, against the run's first measurement


ILL_CONDITIONED = Trial(failure="too ill-conditioned: condensing these windows loses every digit", inaccurate=True)


def statistic(name: str, preparation: Array, feedback: Array) -> float:
    """The worst or mean cost per sample, or the worst feedback, from the costs (samples,) of the two phases."""
    if name == "feedback":
        return float(feedback.max())
    return float((preparation + feedback).mean() if name == "mean" else (preparation + feedback).max())


def judge(
    outcome: Measurement | Failure, workload: Workload, *, tolerance: float, follow: str, unit: str, raced: bool
) -> Trial:
    """Apply the gate to the whole workload. `follow` names the statistic to record for each pass."""
    if isinstance(outcome, Failure):
        return Trial(failure=outcome.reason, crashed=True)
    if (failed := np.flatnonzero(outcome.status)).size:
        status = int(outcome.status[failed[0]])
        what = _FAILURES.get(status, f"failed with status {status}")
        return Trial(failure=f"{what} on {failed.size} of {outcome.status.size} samples", inaccurate=True)
    error = workload.error(outcome.u)
    if not np.isfinite(error):
        return Trial(failure=_FAILURES[2], inaccurate=True)
    if error > tolerance:
        reason = f"its error is {error:.2g} of an input's range, above the tolerance of {tolerance:g}"
        return Trial(failure=reason, inaccurate=True, error=error)
    return Trial(_summarise(outcome, error, follow, unit, raced))


def _summarise(outcome: Measurement, error: float, follow: str, unit: str, raced: bool) -> Measured:
    feedback = np.median(outcome.feedback, axis=0)
    preparation = outcome.per_sample - feedback
    return Measured(
        unit=unit,
        worst=statistic("worst", preparation, feedback),
        mean=statistic("mean", preparation, feedback),
        feedback=statistic("feedback", preparation, feedback),
        mean_preparation=float(preparation.mean()),
        max_error=error,
        iterations=int(outcome.iterations.max()),
        raced=raced,
        rounds=_rounds(outcome, follow),
        samples=tuple(float(f"{cost:.7g}") for cost in preparation + feedback),
    )


def _rounds(outcome: Measurement, follow: str) -> tuple[float, ...]:
    """The statistic in each pass. A pass's own maximum is mostly jitter, so the heaviest samples stand for it."""
    costs = outcome.feedback + (follow != "feedback") * outcome.preparation
    if follow == "mean":
        return tuple(costs.mean(axis=1).tolist())
    typical = np.median(costs, axis=0)
    heaviest = np.argsort(typical)[-_HEAVIEST:]
    return tuple((costs[:, heaviest].sum(axis=1) * typical.max() / (typical[heaviest].sum() or 1)).tolist())
