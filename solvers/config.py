"""The choices, other than p_PC, that make up a solver."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from solvers.errors import ProblemError

ALGORITHMS = ("npp", "dual", "ipm")
PRECISIONS = ("double", "single")
MODELS = ("fixed", "varying")


def check_choice(key: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"{key} is {value!r}; choose one of {', '.join(choices)}.")


@dataclass(frozen=True, slots=True)
class SolverConfig:
    """How a condensed QP is solved.

    max_iterations: None leaves room for every bound to change several times.
    prepare_with_state: a varying model is condensed once x0 is known. That is less work in all, but none of
        it can be done while waiting for the measurement.
    """

    algorithm: str = "npp"
    precision: str = "double"
    model: str = "fixed"
    max_iterations: int | None = None
    prepare_with_state: bool = True

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_choice("precision", self.precision, PRECISIONS)
        check_choice("model", self.model, MODELS)
        limit = self.max_iterations
        if limit is not None and not (isinstance(limit, Integral) and 1 <= limit < 2**31):
            raise ProblemError(f"max_iterations is {limit!r}; give a positive integer below 2^31.")

    @property
    def varying(self) -> bool:
        return self.model == "varying"

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return np.dtype(np.float64 if self.precision == "double" else np.float32)

    def iteration_limit(self, variables: int) -> int:
        """The limit for a QP with this many bounded variables."""
        return int(self.max_iterations or 100 + 10 * variables)
