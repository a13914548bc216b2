"""Is a nightly retune steady, decisive and cheap? Prints a Markdown table.

    python -m benchmarks.nightly examples/oscillating_masses.toml examples/cart_pole.toml

Each problem starts with an empty build cache. Every run is a new process, timed from start to exit.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from autotune.files import load
from autotune.options import Options
from autotune.search import Bench, conclude


def command(name: str, problem: Path, run: Path) -> tuple[Any, float]:
    """The JSON document that the command prints, and its seconds."""
    started = time.perf_counter()
    arguments = [sys.executable, "-m", "autotune", name, str(problem), "-o", str(run), "--json"]
    printed = subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed), time.perf_counter() - started


def save_poor_plan(problem: Path, run: Path) -> None:
    """The interior-point method on the sparse QP: right, and slow."""
    bench = Bench(load(problem), Options())
    conclude(bench, [bench.candidate([1] * bench.problem.horizon, "ipm")]).save(run)


def table_row(problem: Path, nights: int, folder: Path) -> str:
    os.environ["AUTOTUNE_CACHE"] = str(folder / "cache")
    _, first = command("tune", problem, folder / "run")
    retunes = [command("retune", problem, folder / "run") for _ in range(nights)]
    kept = [seconds for result, seconds in retunes if result["decision"] == "kept"]
    worst = [result["plan"]["measured"]["worst"] for result, _ in retunes]
    save_poor_plan(problem, folder / "poor")
    cells = [
        problem.stem,
        f"{nights - len(kept)} of {nights}",
        f"{max(worst) / min(worst) - 1:.0%}",
        command("retune", problem, folder / "poor")[0]["decision"],
        f"{first:.1f} s",
        f"{median(kept) / first:.2f} / {max(kept) / first:.2f}" if kept else "-",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="+", type=Path)
    parser.add_argument("--nights", type=int, default=20)
    arguments = parser.parse_args()
    print(
        "| Problem | Replaced | Range of timings | Poor plan | First tune | Kept retune / first tune (median / most) |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    for problem in arguments.problems:
        with tempfile.TemporaryDirectory() as folder:
            print(table_row(problem, arguments.nights, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
