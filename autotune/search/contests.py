"""Finding the best of a given few: the algorithm for a baseline or a swept vector, or the best even split."""

from collections.abc import Sequence

from autotune.rows import Candidate
from autotune.search.bench import Bench
from autotune.search.limits import HOPELESS, Needs
from autotune.search.reach import within_reach
from autotune.search.trial import Trial

_MOST_PASSED = 4  # in one contest; after that many, the model's other favourites go unmeasured
_MOST_STEPS = 8


def settle(bench: Bench, contests: Sequence[Sequence[Candidate]], *, wait: bool = False) -> list[Candidate]:
    """The best of each contest, measuring only those that might be. Each result has a trial, if only a refusal.

    With `wait`, a candidate is measured however slow it is.
    """
    for _ in range(_MOST_STEPS):
        batch = [candidate for contest in contests for candidate in _challenger(bench, contest, wait)]
        if not batch:
            break
        bench.try_new(batch)
    return [_best(bench, contest, wait) for contest in contests]


def _challenger(bench: Bench, contest: Sequence[Candidate], wait: bool) -> list[Candidate]:
    """The next to measure, if any."""
    passed = bench.ranked(contest)
    if len(passed) >= _MOST_PASSED:
        return []
    bar = bench.score(passed[0]) if passed else HOPELESS
    untried = [candidate for candidate in contest if candidate not in bench.outcomes]
    if len(contest) > len(bench.algorithms):  # a vector that is asked for by name is tried, however long its windows
        untried = within_reach(bench, untried)
    hopeful = [each for each in untried if bench.forecast(each, hopeful=True) < bar and not _refusal(bench, each, wait)]
    return sorted(hopeful, key=bench.forecast)[:1]


def _refusal(bench: Bench, candidate: Candidate, wait: bool) -> str | None:
    least = bench.predictor.memory(candidate, overhead=0)
    if not bench.limits.fits_memory(Needs(least.ram_bytes, least.flash_bytes, 0)):
        likely = bench.predictor.memory(candidate)
        return bench.limits.objection(Needs(likely.ram_bytes, likely.flash_bytes, 0))
    return bench.obstacle(candidate, wait=wait)


def _best(bench: Bench, contest: Sequence[Candidate], wait: bool) -> Candidate:
    if passed := bench.ranked(contest):
        return passed[0]
    best = min([each for each in contest if each in bench.outcomes] or contest, key=bench.forecast)
    if best not in bench.outcomes:
        reason = _refusal(bench, best, wait) or "not measured: shorter windows have failed the accuracy gate"
        bench.outcomes[best] = Trial(failure=reason)
    return best
