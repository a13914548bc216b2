"""One problem on one target: runs candidates, remembers what came of each, and ranks them."""

import math
import time
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import psutil

from autotune.options import TIME_OBJECTIVES, Options
from autotune.progress import Progress, silent
from autotune.rows import Candidate, Row
from autotune.search.limits import HOPELESS, Limits, Needs, Score
from autotune.search.predictor import Predictor
from autotune.search.trial import ILL_CONDITIONED, PASSES_PER_ROUND, Trial, judge
from cost_models.target import Measurement, Target
from cost_models.targets import open_target
from cost_models.workload import make_workload
from solvers.box_problem import BoxProblem
from solvers.config import ALGORITHMS, SolverConfig
from solvers.errors import ProblemWarning
from solvers.problem import Problem

DEFAULT_SECONDS = 120.0
_BUILD_OVERHEAD = 8  # bytes that building a solver takes, for each byte of its data
_OVERHEAD_DOUBT = 0.3  # by this share, stack and code may differ between the exports of one algorithm


class Bench:
    """`effort` scales the number of trials, the time for them and the number of finalists."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        *,
        target: Target | None = None,
        progress: Progress = silent,
        effort: float = 1.0,
    ) -> None:
        self._started = time.monotonic()
        self.problem = options.apply(problem)
        self.options, self.progress, self.effort = options, progress, effort
        self.target = target or open_target(options.target)
        self.limits = Limits.of(options, self.target.info)
        self.precision = options.precision or self.target.info.precision
        self.algorithms = (options.algorithm,) if options.algorithm else ALGORITHMS
        progress("Simulating the workload", 0)
        self.workload = make_workload(self.problem, seed=options.seed)
        for note in self.workload.notes:
            warnings.warn(note, ProblemWarning, stacklevel=2)
        self.box = BoxProblem(self.problem)
        self.predictor = Predictor(self.box, self.workload, self.target)
        self.outcomes: dict[Candidate, Trial] = {}
        self._quickest_pass = math.inf

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def seconds(self) -> float:
        """About how long the whole run may take."""
        return self.options.time_budget or DEFAULT_SECONDS

    @property
    def memory_matters(self) -> bool:
        return self.limits.on_memory or self.options.objective == "memory"

    @property
    def trials(self) -> dict[Candidate, Row]:
        return {candidate: self.row(candidate) for candidate in self.outcomes}

    def candidate(self, p_pc: Iterable[int], algorithm: str) -> Candidate:
        # The paper's split of the phases: nothing that is prepared may wait for the state.
        with_state = self.options.objective not in ("feedback", "flops")
        config = SolverConfig(algorithm, self.precision, self.problem.model, prepare_with_state=with_state)
        return Candidate(tuple(p_pc), config)

    def candidates(self, vectors: Iterable[Iterable[int]]) -> list[Candidate]:
        return [self.candidate(p_pc, algorithm) for p_pc in vectors for algorithm in self.algorithms]

    def try_new(self, candidates: Sequence[Candidate]) -> None:
        """Measure, in the quickest way that the target offers, those that were not tried before."""
        new = [candidate for candidate in dict.fromkeys(candidates) if candidate not in self.outcomes]
        self.measure(new, seconds=0.05 * len(new), as_exported=self.target.info.repeatable)

    def measure(self, candidates: Sequence[Candidate], *, seconds: float, as_exported: bool) -> None:
        """Time the candidates in turns for about `seconds`, and record each one's trial in place of an earlier one."""
        for batch in self._batches(candidates):
            self._run(batch, self._passes(batch, seconds), as_exported)

    def obstacle(self, candidate: Candidate, *, wait: bool = False) -> str | None:
        """Why the candidate is not worth building. With `wait`, being slow is no reason."""
        if (needed := self._build_bytes(candidate)) > psutil.virtual_memory().available:
            return f"not built: that would take about {needed / 2**30:.1f} GiB, more than this machine has free"
        seconds = self.predictor.pass_seconds(candidate)
        if not wait and seconds > max(1.0, self.seconds / 20, 4 * self._quickest_pass):
            return f"not measured: one pass over the workload would take about {seconds:.0f} s; raise --time-budget"
        return None

    def needs(self, candidate: Candidate) -> Needs:
        memory, measured = self.predictor.memory(candidate), self.outcomes[candidate].measured
        return Needs(memory.ram_bytes, memory.flash_bytes, measured.worst if measured else 0.0)

    def score(self, candidate: Candidate) -> Score:
        """The rank of a candidate that was tried."""
        measured, objective = self.outcomes[candidate].measured, self.options.objective
        if measured is None:
            return HOPELESS
        needs = self.needs(candidate)
        value = getattr(measured, objective) if objective in TIME_OBJECTIVES else self._modelled(candidate, needs)
        return self.limits.score(needs, value)

    def forecast(self, candidate: Candidate, *, hopeful: bool = False) -> Score:
        """The rank that the models expect or, if `hopeful`, the best that their errors leave possible."""
        doubt = self._doubt(candidate.config.algorithm) if hopeful else 1.0
        memory = self.predictor.memory(candidate, overhead=1 - _OVERHEAD_DOUBT * hopeful)
        needs = Needs(memory.ram_bytes, memory.flash_bytes, self.predictor.time(candidate, "worst") / doubt)
        if self.options.objective in TIME_OBJECTIVES:
            return self.limits.score(needs, self.predictor.time(candidate, self.options.objective) / doubt)
        return self.limits.score(needs, self._modelled(candidate, needs))

    def ranked(self, candidates: Iterable[Candidate] | None = None) -> list[Candidate]:
        """Those that passed the gate, best first; any that break a budget come last."""
        tried = self.outcomes if candidates is None else [each for each in candidates if each in self.outcomes]
        return sorted((each for each in tried if self.outcomes[each].measured), key=self.score)

    def row(self, candidate: Candidate) -> Row:
        trial = self.outcomes[candidate]
        rejected = trial.failure or self.limits.objection(self.needs(candidate))
        predicted = self.predictor.predicted(candidate, self.options.statistic)
        return Row(*candidate, predicted, None if rejected else trial.measured, rejected)

    def _modelled(self, candidate: Candidate, needs: Needs) -> float:
        if self.options.objective == "memory":
            return needs.ram + needs.flash
        if self.options.objective == "nnz":
            return self.predictor.nnz(candidate.p_pc)
        return float(self.predictor.flops(candidate).sum())

    def _doubt(self, algorithm: str) -> float:
        """By what factor a candidate may be faster than the time model says."""
        settled = 1.08 if self.target.info.repeatable else 1.3
        return settled + 2 / (1 + self.predictor.calibration.observed(algorithm)) ** 2

    def _build_bytes(self, candidate: Candidate) -> int:
        return _BUILD_OVERHEAD * sum(self.predictor.data_bytes(candidate))

    def _batches(self, candidates: Sequence[Candidate]) -> list[list[Candidate]]:
        """As few batches as the machine's memory allows. What cannot run gets its trial here."""
        batches: list[list[Candidate]] = []
        room = 0.0
        for candidate in candidates:
            if reason := self.obstacle(candidate, wait=True):
                self.outcomes[candidate] = Trial(failure=reason)
                continue
            if self._build_bytes(candidate) > room:
                batches.append([])
                room = psutil.virtual_memory().available
            batches[-1].append(candidate)
            room -= self._build_bytes(candidate)
        return batches

    def _passes(self, batch: Sequence[Candidate], seconds: float) -> int:
        if self.target.info.repeatable:
            return 1
        one_pass = sum(map(self.predictor.pass_seconds, batch))
        if one_pass * PASSES_PER_ROUND > max(seconds, self.seconds / 4):
            return 1
        return PASSES_PER_ROUND * int(np.clip(seconds / (one_pass * PASSES_PER_ROUND), 1, 15))

    def _run(self, batch: Sequence[Candidate], passes: int, as_exported: bool) -> None:
        programs = {candidate: self.predictor.program(candidate) for candidate in batch}
        usable = {candidate: program for candidate, program in programs.items() if program.usable}
        self.outcomes |= {candidate: ILL_CONDITIONED for candidate in batch if candidate not in usable}
        if not usable:
            return
        outcomes = self.target.measure(list(usable.values()), self.workload, rounds=passes, as_exported=as_exported)
        for candidate, outcome in zip(usable, outcomes, strict=True):
            first = candidate not in self.outcomes
            self.outcomes[candidate] = trial = judge(
                outcome,
                self.workload,
                tolerance=self.options.gate_tolerance(candidate.config.precision),
                follow=self.options.statistic,
                unit=self.target.info.unit,
                raced=as_exported,
            )
            if first and trial.measured and isinstance(outcome, Measurement):
                self.predictor.observe(candidate, outcome)
        passed = self.ranked(usable)
        self.predictor.weigh([candidate for candidate in passed if as_exported or self._borderline(candidate)])
        self._quickest_pass = min(map(self.predictor.pass_seconds, self.ranked()), default=math.inf)

    def _borderline(self, candidate: Candidate) -> bool:
        """Whether only its exact memory can tell if it fits, or nothing is known yet of its algorithm's code."""
        if not self.memory_matters:
            return False
        low, high = (self.predictor.memory(candidate, overhead=1 + sign * _OVERHEAD_DOUBT) for sign in (-1, 1))
        fits = [self.limits.fits_memory(Needs(each.ram_bytes, each.flash_bytes, 0)) for each in (low, high)]
        return fits[0] != fits[1] or not self.predictor.knows_code(candidate.config)
