"""Replace several files of a folder together.

New files are written to `.draft/` and flushed to disk. Renaming that folder to `.ready/` commits them; they are then
moved to their places, which needs no disk space. After a crash a draft is dropped and a ready folder is moved on, and
until then readers find the committed files through `locate`. Writers must hold the folder's lock.
"""

import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DRAFT = ".draft"
READY = ".ready"


@contextmanager
def transaction(directory: Path) -> Iterator[Path]:
    """Yield an empty folder. What is written there reaches `directory` as a whole, or not at all."""
    recover(directory)
    draft = directory / DRAFT
    try:
        draft.mkdir()
        yield draft
        for path in [*draft.rglob("*"), draft]:
            _flush(path)
            if path.is_dir():
                (directory / path.relative_to(draft)).mkdir(exist_ok=True)
        with _uninterrupted():
            draft.rename(directory / READY)
            _flush(directory)
            _publish(directory)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def recover(directory: Path) -> None:
    """Finish a transaction that was committed, and drop one that was not."""
    shutil.rmtree(directory / DRAFT, ignore_errors=True)
    if is_unfinished(directory):
        with _uninterrupted():
            _publish(directory)


def is_unfinished(directory: Path) -> bool:
    return (directory / READY).is_dir()


def locate(directory: Path, name: str) -> Path:
    """Where the latest committed version of a file is."""
    waiting = directory / READY / name
    return waiting if waiting.exists() else directory / name


def _publish(directory: Path) -> None:
    ready = directory / READY
    moves = [(path, directory / path.relative_to(ready)) for path in sorted(ready.rglob("*")) if path.is_file()]
    for source, destination in moves:
        source.replace(destination)
    for folder in {destination.parent for _, destination in moves}:
        _flush(folder)
    shutil.rmtree(ready)


def _flush(path: Path) -> None:
    if path.is_dir() and os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C, a polite kill and a hang-up until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handlers = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)
