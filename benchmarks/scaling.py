"""The time and memory that `autotune tune` itself takes, and how they grow with the horizon.

    python -m benchmarks.scaling [PROBLEM] [--factors 1 10]

The problem's move blocks are repeated, so it must not vary from stage to stage. Each size is tuned into a run folder
twice, first with an empty build cache. Memory is the peak of the command and its compilers together.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import autotune

MASSES = Path(__file__).parent.parent / "examples" / "oscillating_masses.toml"


def run(arguments: list[str], cache: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    started, peak = time.perf_counter(), 0
    environment = os.environ | {"AUTOTUNE_CACHE": str(cache)}
    process = psutil.Popen([sys.executable, "-m", "autotune", *arguments], env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"autotune ended with status {process.returncode}")
    return time.perf_counter() - started, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problem", nargs="?", type=Path, default=MASSES)
    parser.add_argument("--factors", nargs="+", type=int, default=[1, 10])
    arguments = parser.parse_args()
    blocks = autotune.load(arguments.problem).move_blocking
    print("| Horizon | Blocks | Empty cache | Filled cache | Memory |")
    print("| ---: | ---: | ---: | ---: | ---: |")
    for factor in arguments.factors:
        with tempfile.TemporaryDirectory() as folder:
            command = [str(arguments.problem), "--move-blocking", ",".join(map(str, blocks * factor)), "-o"]
            (cold, memory), (warm, _) = (
                run([*command, str(Path(folder, name))], Path(folder, "cache")) for name in "ab"
            )
        sizes = f"{factor * sum(blocks)} | {factor * len(blocks)}"
        print(f"| {sizes} | {cold:.0f} s | {warm:.0f} s | {memory:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
