"""OSQP's generated code, in single precision. Its settings are screened on the host, and the best run on the M4."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.m4.image import GATE, HERE, PEER_FLAGS, Score, c_arrays, score
from benchmarks.peers.stagewise import import_peer
from cost_models.workload import Workload
from solvers.partition import Partition
from solvers.problem import Problem
from solvers.qp import ParametricQP

WINDOW_COUNTS = (0, 2, 6)  # 0 is the dense QP
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
MAX_ITERATIONS = 4000


@dataclass(frozen=True)
class Settings:
    rho: float
    adaptive_rho: bool  # needs the larger generated code that can factor
    check_termination: int
    scaling: int
    eps: float = TOLERANCES[0]

    def __str__(self) -> str:
        rho = f"rho {self.rho:g}{' adaptive' * self.adaptive_rho}"
        return f"{rho}, eps {self.eps:g}, check every {self.check_termination}, scaling {self.scaling}"


class Form:
    """The problem condensed offline into even windows, as OSQP takes it: z = [u; x], the dynamics above the bounds."""

    def __init__(self, problem: Problem, windows: int) -> None:
        ends = np.cumsum(problem.move_blocking)
        cuts = [part[-1] for part in np.array_split(ends, min(windows, len(ends)))][:-1] if windows else []
        t = ParametricQP(problem, Partition.keeping(cuts, problem.horizon)).terms()
        self.name, self.inputs = f"{windows} windows" if cuts else "dense", len(t["r"])
        self.P = sparse.triu(sparse.bmat([[t["R"], t["S"].T], [t["S"], t["Q"]]]), format="csc")
        self.A = sparse.vstack([sparse.hstack([-t["B"], t["A"]]), sparse.eye(self.inputs, self.P.shape[0])], "csc")
        self.q, self.lower, self.upper = np.r_[t["r"], t["q"]], np.r_[t["w"], t["u_min"]], np.r_[t["w"], t["u_max"]]
        reached = 1 + max(np.flatnonzero(t["r_x0"].any(axis=1)), default=0)
        self.q_gain, self.w_gain = np.c_[t["r_x0"], t["r"]][:reached], np.c_[t["w_x0"], t["w"]][: problem.nx]

    def set_up(self, settings: Settings) -> Any:
        solver = import_peer("osqp").OSQP()
        own = {key: value for key, value in vars(settings).items() if key != "eps"}
        accuracy = {"eps_abs": settings.eps, "eps_rel": settings.eps, "check_dualgap": False}
        limits = {"eps_prim_inf": 1e-15, "eps_dual_inf": 1e-15, "max_iter": MAX_ITERATIONS, "adaptive_rho_interval": 25}
        solver.setup(self.P, self.q, self.A, self.lower, self.upper, verbose=False, **own, **accuracy, **limits)
        return solver

    def screen(self, settings: Settings, workload: Workload, limit: float) -> tuple[float, Settings]:
        """The work at the loosest tolerance that passes the gate, in iterations; infinite beyond `limit`."""
        for eps in TOLERANCES:
            solver, work, u = self.set_up(replace(settings, eps=eps)), 0.0, []
            q, lower, upper = self.q.copy(), self.lower.copy(), self.upper.copy()
            for x0 in np.c_[workload.x0, np.ones(len(workload.x0))]:
                q[: len(self.q_gain)] = self.q_gain @ x0
                lower[: len(self.w_gain)] = upper[: len(self.w_gain)] = self.w_gain @ x0
                solver.update(q=q, l=lower, u=upper)
                result = solver.solve(raise_error=False)
                work += result.info.iter * (1 + 1 / settings.check_termination)  # a check costs about an iteration
                if work > limit:
                    return np.inf, settings
                u.append(result.x[: self.inputs].copy())
            if workload.error(np.reshape(u, workload.u.shape)) <= GATE:
                return work, replace(settings, eps=eps)
        return np.inf, settings

    def files(self, settings: Settings) -> dict[str, str]:
        with TemporaryDirectory() as folder:
            parameters = "matrices" if settings.adaptive_rho else "vectors"
            self.set_up(settings).codegen(folder, parameters, None, force_rewrite=True, use_float=True)
            files = {path.name: path.read_text() for path in Path(folder).rglob("*.[ch]") if path.stem != "emosqp"}
        if not settings.adaptive_rho:
            del files["kkt.c"]
        data = f"#define KEEPS_STATES {int(len(self.w_gain) > 0)}\n" + c_arrays(q_gain=self.q_gain)
        data += c_arrays(writable=True, q=self.q)
        if len(self.w_gain):
            data += c_arrays(w_gain=self.w_gain) + c_arrays(writable=True, lower=self.lower, upper=self.upper)
        return files | {"data.h": data, "entrant.c": (HERE / "osqp.c").read_text()}


def scores(problem: Problem, workload: Workload) -> Iterator[Score | None]:
    for windows, adaptive in product(WINDOW_COUNTS, (False, True)):
        form = Form(problem, windows)
        if best := _best_settings(form, adaptive, workload):
            for settings in (best, replace(best, eps=best.eps / 10)):  # single precision may need a tighter one
                flags = (*PEER_FLAGS, "-funroll-loops")
                yield (found := score(form.files(settings), workload, f"{form.name}, {settings}", flags))
                if found is None or found.accurate:
                    break


def _best_settings(form: Form, adaptive: bool, workload: Workload) -> Settings | None:
    least, best = MAX_ITERATIONS / 10 * len(workload.x0), None
    rhos = (0.1, 10) if adaptive else (0.1, 1, 0.3, 0.03, 3, 0.01, 10, 1e-3, 100)
    for check, scaling, rho in product((5, 1), (10, 0), rhos):
        work, settings = form.screen(Settings(rho, adaptive, check, scaling), workload, least)
        if work < least:
            least, best = work, settings
    return best
