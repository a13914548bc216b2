"""How good is the search's choice, and how many measurements does the model save?

    python benchmarks/search.py ../shared/problems/*.json

Times are compared within one interleaved race. A ratio is the search's choice over the rival: below 1, it leads.
"""

import argparse
import math
import statistics
import warnings
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from autotune.files import load
from autotune.options import Options
from autotune.rows import Candidate
from autotune.search import Bench, race
from autotune.search.study import Study
from autotune.search.vectors import baseline_vectors, even_split
from autotune.tuning import tune_on
from solvers.partition import Partition

EXHAUSTIVE_UP_TO = 11  # blocks
NEAR = 1.05
UNGUIDED_LIMIT = 150
UNGUIDED_SEEDS = 3
BATCH = 32


def best_of(bench: Bench, candidates: Sequence[Candidate]) -> Candidate:
    """Measure them all, time the leaders again side by side, and race the first three of those."""
    runnable = [each for each in candidates if not bench.obstacle(each)]
    for start in range(0, len(runnable), BATCH):
        bench.try_new(runnable[start : start + BATCH])
    leaders = bench.ranked(runnable)[:16]
    bench.measure(leaders, seconds=2, as_exported=False)
    return min(race(bench, bench.ranked(leaders)[:3]), key=lambda row: row.value(bench.options.objective)).candidate


def every_candidate(bench: Bench) -> list[Candidate]:
    """All vectors, with each algorithm that has come within a factor of 2 of the best on any."""
    places, ranked = bench.box.edges[1:], bench.ranked()
    close = {each.config.algorithm for each in ranked if bench.score(each).value <= 2 * bench.score(ranked[0]).value}
    cuts = (kept for count in range(len(places) + 1) for kept in combinations(places, count))
    vectors = [Partition.keeping(kept, bench.box.horizon).sizes for kept in cuts]
    return [each for each in bench.candidates(vectors) if each.config.algorithm in close]


def unguided(bench: Bench, seed: int) -> list[Candidate]:
    """What Optuna measures with no seeds and no screening, in order.

    To keep this benchmark short, the model's figure stands in for measuring a candidate 3 times behind the best.
    """
    study, values = Study(bench.box.edges, bench.algorithms, seed), {}
    best = bench.score(bench.ranked()[0]).value
    for _ in range(3 * UNGUIDED_LIMIT):
        proposal = study.ask()
        candidate = bench.candidate(proposal.p_pc, proposal.algorithm)
        if candidate not in values:
            if bench.forecast(candidate).value < 3 * best:
                bench.try_new([candidate])
            values[candidate] = (bench.score if candidate in bench.outcomes else bench.forecast)(candidate).value
        study.tell(proposal, values[candidate], measured=True)
        if len(values) == UNGUIDED_LIMIT:
            break
    return list(values)


def measurements_needed(bench: Bench, orders: Sequence[Sequence[Candidate]]) -> list[float]:
    """For each order, the position of the first candidate within 5% of the best in any."""
    ranked = bench.ranked({each for order in orders for each in order})
    close = [each for each in ranked if bench.score(each).value <= 1.5 * bench.score(ranked[0]).value]
    bench.measure(close, seconds=8, as_exported=False)
    best = min(bench.score(each).value for each in close)
    near = {each for each in close if bench.score(each).value <= NEAR * best}
    return [next((place for place, each in enumerate(order, 1) if each in near), math.inf) for order in orders]


def examine(path: Path, options: Options) -> str:
    bench = Bench(load(path), options)
    winner, guided = tune_on(bench).winner.candidate, list(bench.outcomes)
    blocking = bench.problem.move_blocking
    orders = [guided, *(unguided(bench, seed) for seed in range(UNGUIDED_SEEDS))]
    with_model, *without = measurements_needed(bench, orders)
    bracket = [even_split(blocking, 2**power) for power in range(len(blocking).bit_length())] + [blocking]
    rivals = [
        best_of(bench, every_candidate(bench)) if len(blocking) <= EXHAUSTIVE_UP_TO else None,
        best_of(bench, [bench.candidate(p_pc, winner.config.algorithm) for p_pc in baseline_vectors(blocking)["best_even"]]),
        best_of(bench, bench.candidates(bracket)),
    ]
    race(bench, [winner, *filter(None, rivals)])
    ratios = [f"{bench.score(winner).value / bench.score(rival).value:.2f}" if rival else "" for rival in rivals]
    counts = [f"{count:g}" if count < math.inf else "never" for count in (with_model, statistics.median(without))]
    return "| " + " | ".join([path.stem, str(len(blocking)), *ratios, *counts]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="+", type=Path)
    parser.add_argument("--objective", default="worst", choices=["worst", "mean"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Problem | Blocks | Over exhaustive | Over best even | Over 1, 2, 4, ... | Measurements to 5% | Optuna alone |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for path in arguments.problems:
        print(examine(path, Options.of(objective=arguments.objective)), flush=True)
    print(f"\nOptuna alone: the median of {UNGUIDED_SEEDS} seeds, each stopped at {UNGUIDED_LIMIT} measurements.")


if __name__ == "__main__":
    main()
