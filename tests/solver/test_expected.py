"""The problems whose optima were computed in extended precision."""

import json
from itertools import product

import numpy as np
import pytest

import autotune
from solvers.config import ALGORITHMS
from tests.shared import DATA, HARD, PLANTS

OTHERS = [pytest.param(name, marks=pytest.mark.slow) for name in ("dual", "ipm")]


def read(path):
    return autotune.load(path), json.loads((path.parents[1] / "expected" / path.name).read_text())


def error(solution, case, problem):
    u = np.repeat(case["u_blocked"], problem.move_blocking, axis=0)
    width = (problem.u_max - problem.u_min).max(axis=0)
    return np.abs((solution.u - u) / np.where((width > 0) & (width < 1e6), width, 1)).max()


@pytest.mark.parametrize("algorithm", ["npp", *OTHERS])
@pytest.mark.parametrize("path", HARD, ids=lambda path: path.stem)
def test_hard_problems(path, algorithm):
    problem, cases = read(path)
    solver = autotune.Solver(problem, problem.move_blocking, algorithm)
    for case in cases:
        solution = solver.solve(case["x0"])
        assert solution.ok
        assert error(solution, case, problem) < 1e-7
        assert solution.cost == pytest.approx(case["cost"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("path", PLANTS, ids=lambda path: path.stem)
def test_the_dense_qp_of_each_published_plant(path):
    problem, cases = read(path)
    solver = autotune.Solver(problem, [], "dual", model="fixed")
    assert max(error(solver.solve(case["x0"]), case, problem) for case in cases) < 1e-6


@pytest.mark.parametrize("algorithm", ["npp", *OTHERS])
def test_all_64_vectors_give_the_same_inputs(algorithm):
    problem, cases = read(DATA / "hard" / "every_term_varies.json")
    for kept in product([False, True], repeat=6):
        solver = autotune.Solver(problem, np.diff([0, *np.flatnonzero(kept) + 1]), algorithm)
        assert max(error(solver.solve(case["x0"]), case, problem) for case in cases) < 1e-10


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_window_that_is_too_long_for_an_unstable_plant_fails_instead_of_being_wrong(algorithm):
    problem, cases = read(DATA / "hard" / "unstable_long_horizon.json")
    solved = []
    for length in range(1, 51):
        solver = autotune.Solver(problem, [length] * (49 // length), algorithm)
        for case in cases:
            solution = solver.solve(case["x0"])
            solved += [length] * solution.ok
            assert error(solution, case, problem) < 1e-5 or not solution.ok
    assert solved.count(8) == len(cases)
    assert 50 not in solved


@pytest.mark.parametrize("algorithm", ["npp", *OTHERS])
@pytest.mark.parametrize("length", [1, 3, 8])
def test_a_warm_start_that_lets_an_unstable_plant_run_away_does_no_harm(algorithm, length):
    problem, cases = read(DATA / "hard" / "unstable_long_horizon.json")
    solver = autotune.Solver(problem, [length] * (49 // length), algorithm)
    for earlier, case in product(np.linspace(-0.12, 0.12, 25), cases):  # beyond 0.1 no input can hold the plant
        solver.solve([earlier])
        solution = solver.solve(case["x0"])
        assert solution.ok
        assert error(solution, case, problem) < 1e-7
