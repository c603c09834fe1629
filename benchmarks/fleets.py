"""Every policy on the reference fleets, as the tables of docs/fleets.md.

    python benchmarks/fleets.py

Exits with status 1 if the index policy or PPO misses its target.
"""

import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import planners
from agents.learners import learn
from agents.settings import settings_for
from taoi_gym import Fleet, Scenario
from taoi_gym.keywords import Setup

REFERENCE = json.loads(
    (Path(__file__).parent.parent / "tests/data/reference_beyond.json").read_text()
)
PLANNED = "index", "oldest-positive", "oldest", "round-robin"
SEEDS = range(3)
#: Slots × devices of each simulation.
WORK = 50_000_000
#: The index policy: on a pair to the optimum, and at 100 devices to the bound. PPO: on a pair to
#: the optimum, and at 12 devices to the index policy.
INDEX_PAIR, INDEX_100, PPO_PAIR, PPO_12 = 0.03, 0.015, 0.02, 0.03


def reference_fleet(case: dict[str, Any]) -> Fleet:
    counts = case["devices"].items()
    devices = [Scenario(**REFERENCE["devices"][name]) for name, n in counts for _ in range(n)]
    return Fleet(devices, case["channels"])


def name_of(case: dict[str, Any]) -> str:
    kinds = ", ".join(f"{n} {kind}" if n > 1 else kind for kind, n in case["devices"].items())
    return f"{kinds} | {case['channels']}"


def simulated(fleet: Fleet, policy: Any) -> tuple[float, float]:
    """The average, and half its interval as a share of it."""
    with warnings.catch_warnings(action="ignore", category=planners.CapWarning):
        run = planners.simulate(fleet, policy, decisions=WORK // len(fleet.devices), seed=1)
    return run.average_taoi, (run.interval or (0, np.inf))[1] / run.average_taoi - 1


def trained(fleet: Fleet, seed: int) -> Any:
    return learn(Setup(fleet), settings_for("ppo", fleet), seed)[0]


def main() -> None:
    fleets = {name_of(case): reference_fleet(case) for case in REFERENCE["fleets"]}
    *_, dozen, hundred = fleets
    jobs = [(n, s) for n in reversed(fleets) for s in (SEEDS[:1] if n == hundred else SEEDS)]
    with ProcessPoolExecutor() as workers:
        runs = {job: workers.submit(trained, fleets[job[0]], job[1]) for job in jobs}
    planned, learned, met, widest = [], [], True, np.zeros(len(PLANNED))
    for name, fleet in fleets.items():
        best, size = planners.solve(fleet), len(fleet.devices)
        values, errors = np.array(
            [simulated(fleet, planners.fleet_policy(fleet, p)) for p in PLANNED]
        ).T
        (kind, base), index, widest = best.reference, values[0], np.maximum(widest, errors)
        exact = f"{base:.3f}" if kind == "optimum" else "-"
        gaps = " | ".join(f"{value / base - 1:.1%}" for value in values)
        planned.append(f"| {name} | {best.lower_bound:.3f} | {exact} | {gaps} |")
        met &= index / base - 1 <= {2: INDEX_PAIR, 100: INDEX_100}.get(size, np.inf)
        for source in (name, dozen) if name == hundred else (name,):
            policies = [runs[job].result() for job in jobs if job[0] == source]
            found = np.array([simulated(fleet, policy)[0] for policy in policies])
            cells = [
                " / ".join(f"{g:+.1%}" for g in np.sort(found) / to - 1) for to in (base, index)
            ]
            where = "the same" if source == name else "12 devices"
            learned.append(f"| {name} | {where} | {' | '.join(cells)} |")
            met &= found.max() <= {2: base * (1 + PPO_PAIR), 12: index * (1 + PPO_12)}.get(
                size, np.inf
            )
    print(f"| Devices | Channels | Bound | Optimum | {' | '.join(f'`{p}`' for p in PLANNED)} |")
    print("| --- " * 8 + "|", *planned, sep="\n")
    print("\nWidest 95% intervals:", *(f"±{error:.2%}" for error in widest))
    print("\n| Devices | Channels | Trained on | To the optimum or bound | To the index policy |")
    print("| --- " * 5 + "|", *learned, sep="\n")
    if not met:
        raise SystemExit("A policy misses its target.")


if __name__ == "__main__":
    main()
