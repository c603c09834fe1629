"""The guarded policy on real recordings, as the tables of docs/device.md and docs/scenes.md.

    python benchmarks/recordings.py FILE [FILE ...]

Each file of `label,score` is fitted on one half and replayed on the other, both ways round, and
each figure is the mean of the two. Exits with status 1 if the guarded policy misses a target.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import tyro

import planners
from taoi_gym import Scenario
from taoi_lab import Logs, compare, fit, load_recording

BASE = Scenario(packets=4, packet_success=1, max_age=1500)
PRICES, LIMIT = (10, 100, 1000), 0.02
POLICIES = "independent", "optimal", "periodic", "guarded"
HALVES = ("0:0.5", "0.5:1")
#: The most that guarded may cost: of the better rival in each case, and of each in geometric mean.
EACH, OF_PLAN, OF_TIMER = 1.05, 0.9, 1.0
#: The same of the optimum, where the frames are independent.
OF_OPTIMUM = 1.02


def both_ways(path: Path, base: Scenario) -> dict[str, np.ndarray]:
    """Each figure for the two ways round."""
    found = []
    for fitted, held in (HALVES, HALVES[::-1]):
        result = fit(Logs(frames=path, part=fitted), base, cutoff=0.5)
        with tempfile.TemporaryDirectory() as folder:
            result.save(saved := Path(folder, "fitted.toml"))
            recording = load_recording(Logs(frames=path, part=held), saved)
        comparison = compare(result.scenario, replay=recording, decisions=100_000)
        rows = {row["name"]: row for row in comparison.rows()}
        rows.setdefault("independent", rows["optimal"])
        plain = fit(Logs(frames=path, part=fitted), base, cutoff=0.5, independent=True).scenario
        found.append(
            {name: row["replayed_cost"] for name, row in rows.items()}
            | {f"{name} busiest": row["busiest_window"] for name, row in rows.items()}
            | {"floor": comparison.floor, "memory": result.scenario.has_memory}
            | {"predicted": rows["optimal"]["average_cost"]}
            | {"predicted without": planners.solve(plain).average_cost}
        )
    return {name: np.array([each[name] for each in found]) for name in found[0]}


def table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def under_a_limit(files: list[Path]) -> None:
    """Each policy's TAoI, and its busiest window."""
    limited = {path.stem: both_ways(path, BASE.replace(duty_cycle=LIMIT)) for path in files}
    table(
        ["File", *(f"`{name}`" for name in POLICIES)],
        [
            [f"`{stem}`"]
            + [f"{c[n].mean():,.1f} ({c[f'{n} busiest'].max():.1%})" for n in POLICIES]
            for stem, c in limited.items()
        ],
    )


def main(files: tyro.conf.Positional[list[Path]]) -> None:
    """Print what the fit predicts, what each policy costs, and the same under a duty cycle."""
    warnings.simplefilter("ignore")
    cases = {
        (path.stem, price): both_ways(path, BASE.replace(energy_price=price))
        for path in files
        for price in PRICES
    }
    means = {key: {k: v.mean() for k, v in case.items()} for key, case in cases.items()}

    def rows(*columns: str) -> list[list[str]]:
        return [
            [f"`{name}`", f"{price:,}", *(f"{mean[column]:,.1f}" for column in columns)]
            for (name, price), mean in means.items()
        ]

    ratios = [
        " and ".join(f"{r:.2f}" for r in c["optimal"] / c["predicted"]) for c in cases.values()
    ]
    predictions = rows("predicted without", "independent", "predicted", "optimal")
    titles = ["Independent frames: predicted", "Replayed", "Scene: predicted", "Replayed"]
    table(
        ["File", "Price", *titles, "Replayed / predicted, each way"],
        [[*row, ratio] for row, ratio in zip(predictions, ratios, strict=True)],
    )
    names = "floor", *POLICIES
    table(["File", "Price", *(f"`{name}`" for name in names)], rows(*names))
    under_a_limit(files)
    shares = np.array(
        [
            [mean["guarded"] / mean[rival] for rival in ("independent", "periodic")]
            for mean in means.values()
        ]
    )
    scenes = np.array([mean["memory"] > 0 for mean in means.values()])
    met = [(shares[~scenes, 0] <= OF_OPTIMUM).all()]
    if scenes.any():
        worst, (plan, timer) = shares[scenes].max(), np.exp(np.log(shares[scenes]).mean(axis=0))
        print(
            f"On the scenes, guarded costs at worst {worst - 1:+.1%} beside the better "
            "rival, and in "
            f"geometric mean {plan - 1:+.1%} beside independent and {timer - 1:+.1%} beside "
            "periodic."
        )
        met += [worst <= EACH, plan <= OF_PLAN, timer < OF_TIMER]
    if not all(met):
        raise SystemExit("The guarded policy misses a target.")


if __name__ == "__main__":
    tyro.cli(main)
