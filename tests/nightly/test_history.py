import json
from dataclasses import replace

import pytest

from autotune.store import load_plan, read_history, record, save_plan
from autotune.store.record import find_slowdown, series_of
from solvers.errors import ProblemError
from tests.nightly.support import contents, made_up, run_cli
from tests.reports import plans

pytestmark = pytest.mark.usefixtures("brief_report")

A, B, C = made_up((4,)), made_up((2, 4)), made_up((2, 2, 4))


def test_each_rollback_goes_one_plan_further_back(run, capsys):
    for plan in (A, B, B, C):
        save_plan(plan, run)
    for expected in (B, A):
        assert run_cli(capsys, "rollback", run)[0] == 0
        assert load_plan(run) == expected
    status, _, error = run_cli(capsys, "rollback", run)
    assert (status, "no plan before" in error) == (2, True)
    _, printed, _ = run_cli(capsys, "rollback", run, "--to", 4, "--json")
    assert json.loads(printed)["plan"] == C.to_json()


def test_a_restored_plan_stays_until_it_is_released(run, capsys):
    save_plan(A, run)
    save_plan(B, run)
    run_cli(capsys, "rollback", run)
    with pytest.raises(ProblemError, match="--release"):
        save_plan(C, run)
    assert run_cli(capsys, "rollback", run, "--release")[0] == 0
    assert load_plan(run) == A
    save_plan(C, run)
    assert [each.pinned for each in read_history(run)] == [False, False, True, False, False]


@pytest.mark.parametrize("options", [["--to", 0], ["--to", 2], ["--release"], ["--to", 1, "--release"]])
def test_an_impossible_rollback_changes_nothing(run, capsys, options):
    save_plan(A, run)
    before = contents(run)
    assert run_cli(capsys, "rollback", run, *options)[0] == 2
    assert contents(run) == before


def test_history_shows_every_decision_and_flags_the_slow_night(run, capsys):
    for worst in (50e-6, 51e-6, 49e-6, 80e-6):
        save_plan(made_up(worst=worst), run)
    _, printed, _ = run_cli(capsys, "history", run)
    assert printed.count(A.identifier) == 4
    assert (printed.count("SLOWDOWN"), "60%" in printed, "80.0 us" in printed) == (1, True, True)
    _, printed, _ = run_cli(capsys, "history", run, "--json", "--last", 2)
    assert [(each["number"], each["slowdown"]) for each in json.loads(printed)] == [(3, None), (4, pytest.approx(0.6))]


@pytest.mark.parametrize(
    ("earlier", "keys", "expected"),
    [
        ([100, 101, 99], {}, 0.3),
        ([100, 101, 99], {"series": "another compiler"}, None),
        ([100, 101, 99], {"uncertainty": 0.4}, None),
        ([100, 125, 80, 110, 90], {}, None),  # as noisy as the change
        ([100], {}, None),  # the noise is not known yet
        ([100], {"unit": "instructions"}, 0.3),
        ([125], {"unit": "instructions"}, None),
    ],
)
def test_a_slowdown_must_stand_out_from_the_noise_of_its_own_series(earlier, keys, expected):
    nights = [plans.night(number, value) for number, value in enumerate(earlier)]
    assert find_slowdown(plans.night(9, 130, **keys), nights) == pytest.approx(expected)


def test_a_series_ends_with_the_problem_cpu_compiler_flags_or_solver(monkeypatch):
    changes = [{"cpu": "another"}, {"compiler": "cc 13"}, {"flags": ("-O2",)}]
    others = [replace(A, target=replace(A.target, **change)) for change in changes]
    others += [replace(A, problem=A.problem.replace(R=7)), replace(A, run=replace(A.run, version="9"))]
    series = {series_of(plan) for plan in (A, *others)}
    assert series_of(replace(A, problem=A.problem.replace(states=[[1, 2]]))) == series_of(A)
    monkeypatch.setattr(record, "core_digest", lambda: "edited")
    assert len(series | {series_of(A)}) == 7
