"""The sparse QP for the peers that run from Python and report their own time."""

import ctypes
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

import numpy as np
from scipy import sparse

from benchmarks.peers.case import Case
from benchmarks.peers.install import HOME
from benchmarks.peers.native import build_peer, open_peer
from benchmarks.peers.passes import Solve
from solvers.arrays import Array


def import_peer(name: str) -> ModuleType:
    if (folder := str(HOME / "solvers")) not in sys.path:
        sys.path.insert(0, folder)
    return importlib.import_module(name)


@cache
def _first_stage() -> ctypes.CDLL:
    return build_peer("first_stage.c")


def window_choices(case: Case) -> list[int]:
    """These peers do not condense, so only a fixed model can reach them in windows."""
    blocks = case.folded.horizon
    return list(dict.fromkeys([*case.window_counts()[:1], 0, 2, 4, 8, blocks])) if not case.varying else [blocks]


class StagewiseQP:
    """Minimise ½ z'Pz + c'z subject to Az = b and lower <= z <= upper, with z = [u0; x1; u1; ...] in stage order."""

    def __init__(self, case: Case, cond_N: int) -> None:
        self.case, self.stages = case, case.stages(min(cond_N, case.folded.horizon))
        stages, nx = self.stages, case.folded.nx
        self.is_input = np.concatenate([np.arange(len(stage.h)) >= nx for stage in stages])[nx:]
        self.P = _without_zeros(sparse.triu(sparse.block_diag([stage.H for stage in stages], format="csc")[nx:, nx:]))
        self.c = np.concatenate([stage.h for stage in stages])[nx:]
        self.b = np.concatenate([stage.w for stage in stages])[:-nx]
        dynamics = sparse.block_diag([stage.F for stage in stages], format="csc")[:-nx, nx:]
        self.A = _without_zeros(sparse.identity(len(self.c), format="csr")[~self.is_input] - dynamics)
        self.lower, self.upper = np.full((2, len(self.c)), [[-np.inf], [np.inf]])
        self.lower[self.is_input], self.upper[self.is_input] = case.bounds()

    @contextmanager
    def session(self, solve_one: Callable[[], tuple[Array, float]]) -> Iterator[Solve]:
        """For each state, bring c and b up to date and call `solve_one`, which returns z and its seconds."""
        nu, nx = self.stages[0].nu, min(self.case.folded.nx, len(self.b))

        def solve(states: Array) -> tuple[Array, Array]:
            terms, seconds = first_stage(states)
            u = np.zeros((len(states), self.case.inputs))
            for i in range(len(states)):
                self.c[:nu], self.b[:nx] = terms[i, :nu], terms[i, nu:]
                z, spent = solve_one()
                u[i], seconds[i] = z[self.is_input], seconds[i] + spent
            return u, seconds

        with open_peer(_first_stage(), self.stages, self.case.bounds(), {}, nu + nx) as first_stage:
            yield solve


def _without_zeros(matrix: sparse.spmatrix) -> sparse.csc_matrix:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    return matrix
