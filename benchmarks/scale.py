"""Whole commands on large inputs, as the last table of docs/performance.md. Needs Linux.

python benchmarks/scale.py [RELEASE]

RELEASE is a checkout of an earlier release, whose training and `taoi fit` are then timed as peers.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path


def measure(words: str, folder: str, source: str = "") -> tuple[float, float]:
    """Seconds and megabytes."""
    start, command = time.perf_counter(), [sys.executable, "-m", "taoi_lab", *words.split()]
    quiet, variables = subprocess.DEVNULL, os.environ | {"PYTHONPATH": source}
    process = subprocess.Popen(command, cwd=folder, env=variables, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"taoi {words} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1000


def row(name: str, words: str, folder: str, peer: str = "") -> None:
    turns = range(2 if words.startswith(("fit", "train")) else 1)
    seconds, megabytes = min(measure(words, folder) for _ in turns)
    ratio = f"{min(measure(words, folder, peer)[0] for _ in turns) / seconds:.2f}" if peer else ""
    print(f"| {name} | {seconds:.1f} s | {megabytes:.0f} MB | {ratio} |", flush=True)


def uplink(number: int) -> str:
    """As The Things Stack writes one, for one of four devices that each lose a packet in eight."""
    device, counter = number % 4, number // 4 * 8 // 7
    heard = {
        "gateway_ids": {"gateway_id": "roof", "eui": "0123456789ABCDEF"},
        "rssi": -90,
        "snr": 7.5,
    }
    record = {
        "end_device_ids": {"device_id": f"cam-{device}", "dev_addr": f"260B000{device}"},
        "received_at": datetime.fromtimestamp(1.9e9 + 60 * counter, UTC).isoformat(),
        "uplink_message": {
            "f_port": 1,
            "f_cnt": counter,
            "frm_payload": "AAECAwQFBgc=",
            "rx_metadata": [heard, heard],
            "settings": {"data_rate": {"lora": {"bandwidth": 125000, "spreading_factor": 7}}},
        },
    }
    return json.dumps(record)


#: By what a log holds: its flag, its header, its rows by number, and the counts to time.
LOGS: dict[str, tuple[str, str, Callable[[int], str], tuple[int, int]]] = {
    "rows of scores": (
        "frames",
        "label,score",
        lambda n: f"{n % 3 == 0:d},{n * 7919 % 1000 / 1000}",
        (10**6, 10**7),
    ),
    "rows of counters": ("link", "fcnt", lambda n: str(n * 8 // 7 % 2**16), (10**6, 10**7)),
    "JSON uplinks": ("link", "", uplink, (10**5, 10**6)),
}


def main() -> None:
    release = str(Path(sys.argv[1]).resolve()) if sys.argv[1:] else ""
    print("| Command | Time | Largest process | Times as fast as RELEASE |")
    print("| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        grid = "--target-prob 0.3:1:100 --false-positive 0:0.5:100"
        row(
            "`taoi sweep`, 10,000 scenarios, the optimum",
            f"sweep {grid} --policies optimal",
            folder,
        )
        row("`taoi reproduce`", "reproduce", folder)
        for agent in ("ppo", "dqn"):
            row(f"`taoi train-{agent}`", f"train-{agent} --overwrite", folder, release)
        for kind, (flag, header, line, counts) in LOGS.items():
            for count in counts:
                with Path(folder, "log").open("w") as file:
                    file.write(f"{header}\n")
                    file.writelines(f"{line(number)}\n" for number in range(count))
                peer = release if header and count == counts[-1] else ""
                row(f"`taoi fit`, {count:,} {kind}", f"fit --{flag} log", folder, peer)


if __name__ == "__main__":
    main()
