"""The end of a run: the best few race exactly as exported, and a fresh race gives the reported figures."""

import math
import platform
from collections.abc import Sequence

import numpy as np

from autotune.options import TIME_OBJECTIVES
from autotune.plan import Plan, Run
from autotune.rows import Candidate, Row
from autotune.search.bench import Bench
from autotune.search.loop import baselines
from autotune.search.refusal import refusal

_FINALISTS = 4
_SEMIFINALISTS = 10
_CLOSE = 1.3  # exporting may change the order of two candidates within this factor
_WIDEST_TIE = 0.02
_RACE_SECONDS = 2.0


def finalists(bench: Bench) -> list[Candidate]:
    """The best few of the search, with every baseline and algorithm that is close to them."""
    rivals = list(baselines(bench).values())
    timed = bench.options.objective in TIME_OBJECTIVES
    if timed and not bench.target.info.repeatable:
        _semifinal(bench, rivals)
    if not _fitting(bench):  # a near miss may fit as exported; if not, the message needs its exact figures
        race(bench, bench.ranked()[:_FINALISTS])
    if not (ranked := _fitting(bench)):
        raise refusal(bench)
    best_of_each = {each.config.algorithm: each for each in reversed(ranked)}.values()
    extras = [each for each in ranked if each in (*rivals, *best_of_each)] if timed else []
    chosen = dict.fromkeys([*ranked[: math.ceil(bench.effort * _FINALISTS)], *extras])
    return [each for each in chosen if bench.score(each).value <= _CLOSE * bench.score(ranked[0]).value]


def race(bench: Bench, candidates: Sequence[Candidate]) -> list[Row]:
    """Time the candidates as exported, in turns. The gate and the budgets apply as in the search."""
    runners = list(dict.fromkeys(candidates))
    if bench.target.info.repeatable:  # running it again would give the same figures
        runners = [each for each in runners if each not in bench.outcomes]
    bench.measure(runners, seconds=_race_seconds(bench), as_exported=True)
    return [bench.row(candidate) for candidate in candidates]


def choose(bench: Bench, rows: Sequence[Row]) -> Row:
    """The best row of one race. A tie goes to the smaller memory."""
    objective = bench.options.objective
    if not (passed := [row for row in rows if row.measured]):
        raise refusal(bench)
    best = min(passed, key=lambda row: row.value(objective))

    def tied(row: Row) -> bool:
        noise = _noise(row, best) if objective in TIME_OBJECTIVES else 0.0
        return row.value(objective) <= (1 + noise) * best.value(objective)

    return min(filter(tied, passed), key=lambda row: (row.predicted.memory, row.value(objective)))


def select(bench: Bench) -> list[Candidate]:
    """Race the finalists, and others in their place if all fail as exported. The winner comes first."""
    bench.progress("Racing the finalists", 0)
    rows: list[Row] = []
    while not any(row.measured for row in rows):
        rows = race(bench, finalists(bench))
    return list(dict.fromkeys([choose(bench, rows).candidate, *bench.ranked(row.candidate for row in rows)]))


def conclude(bench: Bench, ranked: Sequence[Candidate]) -> Plan:
    """Race the first candidate afresh beside the baselines. The next takes its place only if it now fails."""
    bench.progress("Timing the winner afresh", 0)
    rivals = baselines(bench)
    for candidate in ranked:
        # A baseline that is too slow to run often keeps its figures from the search, and its row says so.
        affordable = max(_race_seconds(bench) / 4, 3 * bench.predictor.pass_seconds(candidate))
        beside = [each for each in bench.ranked(rivals.values()) if bench.predictor.pass_seconds(each) <= affordable]
        if (winner := race(bench, [candidate, *beside])[0]).measured:
            rows = {name: bench.row(rival) for name, rival in rivals.items()}
            trials = tuple(row.without_samples() for row in bench.trials.values())
            run = Run(platform.node(), bench.elapsed, bench.workload.timed, tuple(bench.workload.notes))
            return Plan(bench.problem, bench.options, bench.target.info, winner, rows, trials, run)
    return conclude(bench, select(bench))


def _fitting(bench: Bench) -> list[Candidate]:
    return [candidate for candidate in bench.ranked() if not bench.score(candidate).broken]


def _race_seconds(bench: Bench) -> float:
    return min(_RACE_SECONDS, bench.seconds / 10)


def _semifinal(bench: Bench, rivals: Sequence[Candidate]) -> None:
    """The search's batches ran at different times, so time its leaders and the model's favourites side by side."""
    ranked = bench.ranked()
    count = math.ceil(bench.effort * _SEMIFINALISTS)
    leaders = dict.fromkeys([*ranked[:count], *sorted(ranked, key=bench.forecast)[: count // 2], *bench.ranked(rivals)])
    close = [each for each in leaders if bench.score(each).value <= 2 * bench.score(ranked[0]).value]
    unraced = [each for each in close if (measured := bench.outcomes[each].measured) and not measured.raced]
    if len(unraced) > _FINALISTS:
        bench.measure(unraced, seconds=bench.effort * _race_seconds(bench), as_exported=False)


def _noise(one: Row, other: Row) -> float:
    """Two standard errors of the ratio of the rows' times, from their paired rounds."""
    rounds = [row.measured.rounds if row.measured else () for row in (one, other)]
    if len(rounds[0]) != len(rounds[1]) or len(rounds[0]) < 2:
        return 0.0
    ratios = np.divide(*rounds)
    return min(_WIDEST_TIE, 2 * float(ratios.std(ddof=1)) / math.sqrt(len(ratios)))
