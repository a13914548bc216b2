"""A peer, and the search that finds its best settings as `tune` finds ours."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.peers.case import Case
from benchmarks.peers.passes import Entry, Solve, Start, Timing, checked_pass
from solvers.arrays import Array

STATISTICS = ("mean", "worst")
TRIAL_SECONDS = 0.3
HOPELESS = 1.25  # times the best so far
REPEATS = 3

Settings = Mapping[str, float]


@dataclass(frozen=True)
class Peer:
    name: str
    tolerances: tuple[float, ...]  # the loosest first
    choices: Callable[[Case], Mapping[str, Sequence[float]]]  # the search starts from each first value
    start: Callable[[Case, Settings], AbstractContextManager[Solve]]

    def entries(self, case: Case, patience: float) -> dict[str, Entry]:
        """The best entry for the mean time and for the worst."""
        mean, worst = SettingsSearch(self, case).run()
        for_mean = self._entry(case, mean, patience)
        one_will_do = worst == mean or for_mean.checked.seconds.sum() > patience
        return {"mean": for_mean, "worst": for_mean if one_will_do else self._entry(case, worst, patience)}

    def _entry(self, case: Case, settings: Settings, patience: float) -> Entry:
        """Check the settings on the race's workload, with a tighter tolerance if they miss the gate there."""
        for tolerance in self.tolerances[self.tolerances.index(settings["tolerance"]) :]:
            settings = {**settings, "tolerance": tolerance}
            start = partial(self.start, case, settings)
            timing = checked_pass(start, case.racing, lambda seconds: seconds.sum() > patience)
            if timing.accurate or timing.seconds.sum() > patience:
                break
        return Entry(", ".join(f"{key} {value:g}" for key, value in settings.items()), start, timing)


class SettingsSearch:
    """Changes one setting at a time, each at the loosest tolerance that passes the gate on the tuning workload."""

    def __init__(self, peer: Peer, case: Case) -> None:
        self.peer, self.case, self.workload = peer, case, case.tuning
        self.choices = peer.choices(case)
        self.first = {key: values[0] for key, values in self.choices.items()} | {"tolerance": peer.tolerances[0]}
        self.passed: list[tuple[Settings, Timing]] = []
        self.tried: set[tuple[float, ...]] = set()

    def run(self) -> list[Settings]:
        """The best settings for the mean time and for the worst."""
        self._try(self.first)
        for statistic in STATISTICS:
            for key, values in self.choices.items():
                for value in values:
                    self._try({**self._best(statistic), key: value})
        return [self._best(statistic) for statistic in STATISTICS]

    def _best(self, statistic: str) -> Settings:
        return min(self.passed, key=lambda trial: getattr(trial[1], statistic))[0] if self.passed else self.first

    def _try(self, settings: Settings) -> None:
        key = tuple(settings[name] for name in self.choices)
        if key in self.tried:
            return
        self.tried.add(key)
        looser = max(0, self.peer.tolerances.index(settings["tolerance"]) - 1)
        for tolerance in self.peer.tolerances[looser:]:
            trial = {**settings, "tolerance": tolerance}
            timing = self._measure(partial(self.peer.start, self.case, trial))
            if timing.accurate and not self.passed:  # a slow peer chooses on the samples that it got through
                self.workload = self.workload.head(len(timing.seconds))
                timing = Timing(timing.seconds, len(timing.seconds), timing.error)
            if timing.accurate and timing.complete:
                self.passed.append((trial, timing))
            if timing.accurate or self._hopeless(timing.seconds):
                return

    def _measure(self, start: Start) -> Timing:
        """Quick passes are repeated, since noise only ever adds time."""
        timing = checked_pass(start, self.workload, self._hopeless)
        for _ in range(REPEATS - 1):
            if timing.accurate and REPEATS * timing.seconds.sum() < TRIAL_SECONDS / 2:
                again = checked_pass(start, self.workload, self._hopeless)
                common = min(len(again.seconds), len(timing.seconds))
                least = np.minimum(again.seconds[:common], timing.seconds[:common])
                timing = Timing(np.r_[least, again.seconds[common:], timing.seconds[common:]], again.samples, again.error)
        return timing

    def _hopeless(self, seconds: Array) -> bool:
        if not self.passed:
            return bool(seconds.sum() > TRIAL_SECONDS)
        rivals = np.array([timing.seconds[: len(seconds)] for _, timing in self.passed])
        slower = seconds.sum() > HOPELESS * rivals.sum(axis=1).min() and seconds.max() > HOPELESS * rivals.max(axis=1).min()
        return bool(slower and seconds.sum() > TRIAL_SECONDS / 30)
