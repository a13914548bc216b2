"""A peer, and the search that finds its best settings as `tune` finds ours."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.peers.case import Case
from benchmarks.peers.passes import Entry, Solve, Start, Timing, checked_pass, interleave
from solvers.arrays import Array

STATISTICS = ("mean", "worst")
TRIAL_SECONDS = 0.3
HOPELESS = 1.25  # times the best so far
REPEATS = 3
FINALISTS = 3
SECOND_CHANCES = 3

Settings = Mapping[str, float]


@dataclass(frozen=True)
class Peer:
    name: str
    tolerances: tuple[float, ...]  # the loosest first
    choices: Callable[[Case], Mapping[str, Sequence[float]]]  # the search starts from each first value
    start: Callable[[Case, Settings], AbstractContextManager[Solve]]
    effort: float  # its search for settings may last this many times the patience

    def entries(self, case: Case, patience: float) -> dict[str, Entry]:
        """The best entry for the mean time and for the worst."""
        mean, worst = SettingsSearch(self, case, self.effort * patience).run()
        for_mean = self._entry(case, mean, patience)
        one_will_do = worst[0] == mean[0] or for_mean.checked.seconds.sum() > patience
        return {"mean": for_mean, "worst": for_mean if one_will_do else self._entry(case, worst, patience)}

    def _entry(self, case: Case, ranked: Sequence[Settings], patience: float) -> Entry:
        """The first settings that pass the gate on the race's workload too, if need be with a tighter tolerance."""
        deadline = time.monotonic() + self.effort * patience
        for settings in self._variants(ranked):
            start = partial(self.start, case, settings)
            timing = checked_pass(start, case.racing, lambda seconds: seconds.sum() > patience)
            if timing.accurate or time.monotonic() > deadline:
                break
        return Entry(", ".join(f"{key} {value:g}" for key, value in settings.items()), start, timing)

    def _variants(self, ranked: Sequence[Settings]) -> Iterator[Settings]:
        for settings in (settings for i, settings in enumerate(ranked) if settings not in ranked[:i]):
            tighter = self.tolerances[self.tolerances.index(settings["tolerance"]) :]
            yield from ({**settings, "tolerance": tolerance} for tolerance in tighter[: SECOND_CHANCES + 1])
        yield {**ranked[0], "tolerance": self.tolerances[-1]}


class SettingsSearch:
    """Changes one setting at a time, each at the loosest tolerance that passes the gate on the tuning workload."""

    def __init__(self, peer: Peer, case: Case, seconds: float) -> None:
        self.seconds, self.spent = seconds, 0.0
        self.peer, self.case, self.workload = peer, case, case.tuning
        self.choices = peer.choices(case)
        self.first = {key: values[0] for key, values in self.choices.items()} | {"tolerance": peer.tolerances[0]}
        self.passed: list[tuple[Settings, Timing]] = []
        self.finalists: list[tuple[Settings, Timing]] = []
        self.tried: set[tuple[float, ...]] = set()

    def run(self) -> list[list[Settings]]:
        """The settings that passed, ranked by the mean time and by the worst."""
        with self.peer.start(self.case, self.first):
            pass  # compiles the peer, outside its allowance
        for statistic in ("mean", *STATISTICS):  # the second sweep finds what depends on a later setting
            for key, values in self.choices.items():
                for value in values:
                    self._try({**self._ranked(statistic)[0], key: value})
        self._race_finalists()
        return [self._ranked(statistic) for statistic in STATISTICS]

    def _race_finalists(self) -> None:
        """Time the best few again, in turns, so that a slow moment of the machine does not choose."""
        best = [settings for statistic in STATISTICS for settings in self._ranked(statistic)[:FINALISTS]]
        finalists = {
            i: Entry("", partial(self.peer.start, self.case, settings), timing)
            for i, (settings, timing) in enumerate(self.passed)
            if settings in best
        }
        timings = interleave(finalists.values(), self.workload.x0, 2 * REPEATS, TRIAL_SECONDS)
        self.finalists = [(self.passed[i][0], timings[entry]) for i, entry in finalists.items()]

    def _ranked(self, statistic: str) -> list[Settings]:
        groups = (
            sorted(group, key=lambda trial: getattr(trial[1], statistic)) for group in (self.finalists, self.passed)
        )
        return [settings for group in groups for settings, _ in group] or [self.first]

    def _try(self, settings: Settings) -> None:
        key = tuple(settings[name] for name in self.choices)
        if key in self.tried or self.spent > self.seconds:
            return
        self.tried.add(key)
        looser = max(0, self.peer.tolerances.index(settings["tolerance"]) - 1)
        for tolerance in self.peer.tolerances[looser:]:
            trial = {**settings, "tolerance": tolerance}
            began = time.monotonic()
            timing = self._measure(partial(self.peer.start, self.case, trial))
            self.spent += time.monotonic() - began
            if timing.accurate and not self.passed:  # a slow peer chooses on the samples that it got through
                self.workload = self.workload.head(len(timing.seconds))
                timing = Timing(timing.seconds, len(timing.seconds), timing.error)
            if timing.accurate and timing.complete:
                self.passed.append((trial, timing))
            if timing.accurate or self._hopeless(timing.seconds) or self.spent > self.seconds:
                return

    def _measure(self, start: Start) -> Timing:
        """Quick passes are repeated, since noise only ever adds time."""
        timing = checked_pass(start, self.workload, self._hopeless)
        for _ in range(REPEATS - 1):
            if timing.accurate and REPEATS * timing.seconds.sum() < TRIAL_SECONDS / 2:
                again = checked_pass(start, self.workload, self._hopeless)
                common = min(len(again.seconds), len(timing.seconds))
                least = np.minimum(again.seconds[:common], timing.seconds[:common])
                timing = Timing(
                    np.r_[least, again.seconds[common:], timing.seconds[common:]], again.samples, again.error
                )
        return timing

    def _hopeless(self, seconds: Array) -> bool:
        if not self.passed:
            return bool(seconds.sum() > TRIAL_SECONDS)
        rivals = np.array([timing.seconds[: len(seconds)] for _, timing in self.passed])
        slower = (
            seconds.sum() > HOPELESS * rivals.sum(axis=1).min() and seconds.max() > HOPELESS * rivals.max(axis=1).min()
        )
        return bool(slower and seconds.sum() > TRIAL_SECONDS / 30)
