"""studies.log: each run's trials as an Optuna study, in the journal format that optuna-dashboard opens."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from autotune.optuna_log import quiet_optuna
from autotune.plan import Plan
from autotune.rows import Row
from autotune.store.record import Record
from solvers.config import ALGORITHMS
from solvers.errors import ProblemError

if TYPE_CHECKING:
    from optuna.trial import FrozenTrial


def check_studies(path: Path) -> None:
    """The dashboard appends its notes to the file, so only its form can be checked."""
    try:
        with path.open("rb") as lines:
            whole = all(line.endswith(b"\n") and "op_code" in json.loads(line) for line in lines)
    except (ValueError, TypeError):
        whole = False
    if not whole:
        raise ProblemError(f"{path} is damaged. Move it away; the history holds the same trials.")


def add_study(path: Path, plan: Plan, record: Record) -> None:
    """A study of its own for each run, so that no plot or sampler sees the timings of two."""
    from optuna import create_study
    from optuna.storages import JournalStorage
    from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

    storage = JournalStorage(JournalFileBackend(str(path), JournalFileOpenLock(str(path))))
    name = f"{record.number} {record.decision} {record.time}"
    with quiet_optuna():
        study = create_study(storage=storage, study_name=name, direction="minimize")
    facts = {"problem": plan.problem.name, "cpu": plan.target.cpu, "compiler": plan.target.compiler}
    for key, value in {**facts, "objective": f"{record.objective} ({record.unit})", "series": record.series}.items():
        study.set_user_attr(key, value)
    study.add_trials(_trial(row, plan) for row in plan.trials)


def _trial(row: Row, plan: Plan) -> "FrozenTrial":
    from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
    from optuna.trial import TrialState, create_trial

    horizon = plan.problem.horizon
    shape = {
        "kept_states": len(row.p_pc),
        "first_window": row.p_pc[0] if row.p_pc else horizon,
        "open_window": horizon - sum(row.p_pc),
    }
    space: dict[str, BaseDistribution] = {key: IntDistribution(0, horizon) for key in shape}
    memory = {"ram_bytes": row.predicted.ram_bytes, "flash_bytes": row.predicted.flash_bytes}
    return create_trial(
        state=TrialState.COMPLETE if row.measured else TrialState.PRUNED,
        value=row.value(plan.options.objective) if row.measured else None,
        params={"algorithm": row.config.algorithm, **shape},
        distributions={"algorithm": CategoricalDistribution(ALGORITHMS), **space},
        user_attrs={"p_pc": list(row.p_pc), **memory, **({"rejected": row.rejected} if row.rejected else {})},
    )
