"""The steps of a tuning run: set up a Bench, search it, race the finalists, choose, and conclude with a plan."""

from autotune.search.bench import Bench
from autotune.search.loop import search
from autotune.search.racing import choose, conclude, finalists, race

__all__ = ["Bench", "choose", "conclude", "finalists", "race", "search"]
