"""Whole commands on large inputs, as the last table of docs/performance.md. Needs Linux.

python benchmarks/scale.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measure(name: str, words: str, folder: str) -> None:
    start, command = time.perf_counter(), [sys.executable, "-m", "taoi_lab", *words.split()]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"taoi {words} failed")
    seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1000
    print(f"| {name} | {seconds:.1f} s | {megabytes:.0f} MB |", flush=True)


def main() -> None:
    print("| Command | Time | Largest process |\n| --- | --- | --- |")
    block = "".join(f"{row % 3 == 0:d},{row * 7919 % 1000 / 1000}\n" for row in range(100_000))
    with tempfile.TemporaryDirectory() as folder:
        grid = "--target-prob 0.3:1:100 --false-positive 0:0.5:100"
        measure(
            "`taoi sweep`, 10,000 scenarios, the optimum",
            f"sweep {grid} --policies optimal",
            folder,
        )
        measure("`taoi reproduce`", "reproduce", folder)
        for blocks in (10, 100):
            with Path(folder, "frames.csv").open("w") as file:
                file.writelines(["label,score\n", *[block] * blocks])
            measure(f"`taoi fit`, {blocks * 100_000:,} rows", "fit --frames frames.csv", folder)


if __name__ == "__main__":
    main()
