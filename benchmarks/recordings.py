"""The deployed policies on real recordings, as the tables of docs/device.md and docs/scenes.md.

    python benchmarks/recordings.py FILE [FILE ...]

Each file of `label,score` is fitted on one half and replayed on the other, both ways round, and
each figure is the mean of the two. Exits with status 1 if a policy misses a target.
"""

import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tyro

from planners import simulator
from planners.optimal import optimum
from taoi_gym import Recording, Scenario
from taoi_gym.keywords import Setup
from taoi_gym.scenario import most_ages, without_memory
from taoi_lab import Logs, fit
from taoi_lab.comparing import bounds, scoring
from taoi_lab.device.policies import Tuner
from taoi_lab.scenario_files import with_deployment

SETTINGS: dict[str, dict] = {f"{price:,}": {"energy_price": price} for price in (10, 100, 1000)}
SETTINGS |= {(LIMITED := "2% duty"): {"duty_cycle": 0.02}}
HALVES = ("0:0.5", "0.5:1")
DEPLOYED = "periodic", "cooldown", "guarded"
#: The most that guarded may cost in any case, as a share of the timer's cost.
EACH = 1.05


def _recording(path: Path, part: str) -> Recording:
    frames = Logs(frames=path, part=part).read_frames()
    assert frames is not None
    return Recording(targets=frames.targets, signals=frames.scores >= 0.5)


def one_way(path: Path, setting: str, fitted: str, held: str, room: int = 3000) -> dict[str, float]:
    warnings.simplefilter("ignore")
    # The fit's own check is skipped with a tiny cap. The real one lies beyond the longest gap.
    base = Scenario(packets=4, packet_success=1, max_age=4, **SETTINGS[setting])
    scenario = fit(Logs(frames=path, part=fitted), base, cutoff=0.5).scenario
    gap = np.diff(np.flatnonzero(np.r_[1, _recording(path, "0:1").targets, 1])).max()
    scenario = scenario.replace(max_age=min(2 * int(gap) + room, most_ages(scenario)))
    best, recording = optimum(scenario), _recording(path, held)
    tuner = Tuner(with_deployment(scenario, None))
    rules: dict = {kind: tuner.deployed(kind, best.policy).machine for kind in DEPLOYED}
    rules |= {"optimal": best.policy, "independent": scoring.plan_without_memory(scenario)}
    runs = {
        n: simulator.run_policy(Setup(scenario, recording=recording), r, 32, 0)[0]
        for n, r in rules.items()
    }
    capped = any(runs[kind].cap_problem for kind in DEPLOYED)
    if capped and scenario.max_age < most_ages(scenario):
        return one_way(path, setting, fitted, held, 3 * room)
    return {name: run.average_cost for name, run in runs.items()} | {
        "floor": bounds.floor(recording, scenario) or 0,
        "hindsight": bounds.hindsight(recording, scenario) or 0,
        "predicted": best.average_cost,
        "predicted without": optimum(without_memory(scenario)).average_cost,
        "capped": capped,
    }


def table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def report(cases: dict[tuple[Path, str], list[dict[str, float]]]) -> bool:
    """Whether all targets are met."""
    means = {
        (f"`{path.stem}`", setting): {
            name: np.mean([way[name] for way in ways]) for name in ways[0]
        }
        for (path, setting), ways in cases.items()
    }

    def rows(*columns: str) -> list[list[str]]:
        return [[*key, *(f"{mean[c]:,.1f}" for c in columns)] for key, mean in means.items()]

    titles = ["Independent frames: predicted", "Replayed", "Scene: predicted", "Replayed"]
    predictions = rows("predicted without", "independent", "predicted", "optimal")
    table(["File", "Price", *titles], [row for row in predictions if row[1] == "100"])
    names = "floor", "hindsight", *DEPLOYED
    table(["File", "Price", *(f"`{name}`" for name in names)], rows(*names))
    met = not (capped := [key for key, mean in means.items() if mean["capped"]])
    for title, limited in (("With a price", False), ("Under the duty cycle", True)):
        chosen = [mean for key, mean in means.items() if (key[1] == LIMITED) == limited]
        if not chosen:
            continue
        timer, cooldown, guarded = (np.array([mean[n] for mean in chosen]) for n in DEPLOYED)
        ours, simple = (np.exp(np.log(costs / timer).mean()) for costs in (guarded, cooldown))
        print(
            f"{title}, of the timer's cost: guarded {ours:.3f} in geometric mean, "
            f"{np.median(guarded / timer):.3f} in the median and {max(guarded / timer):.3f} at "
            f"worst; cooldown {simple:.3f}, {np.median(cooldown / timer):.3f} and "
            f"{max(cooldown / timer):.3f}."
        )
        met &= bool(max(guarded / timer) <= EACH and ours <= simple < 1)
    print(f"The cap binds in {capped or 'no case'}.")
    return met


def main(files: tyro.conf.Positional[list[Path]]) -> None:
    """Print what the fit predicts, and what each policy costs."""
    with ProcessPoolExecutor() as workers:
        jobs = {
            (path, setting): [
                workers.submit(one_way, path, setting, fitted, held)
                for fitted, held in (HALVES, HALVES[::-1])
            ]
            for path, setting in itertools.product(files, SETTINGS)
        }
    if not report({case: [way.result() for way in ways] for case, ways in jobs.items()}):
        raise SystemExit("A policy misses a target.")


if __name__ == "__main__":
    tyro.cli(main)
