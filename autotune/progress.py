"""How a long job tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # the current step, and the share of that step which is done


def silent(step: str, done: float) -> None:
    """Report to nobody."""
