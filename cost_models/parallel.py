"""Work that other programs do, such as the compiler or the emulator, so that threads are enough."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from joblib import Parallel, delayed

Item = TypeVar("Item")
Result = TypeVar("Result")


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    items = list(items)
    if len(items) <= 1:
        return [work(item) for item in items]
    return list(Parallel(n_jobs=-1, backend="threading")(delayed(work)(item) for item in items))
