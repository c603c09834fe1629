"""How often each kind of 95% interval covers a known value, as the table of docs/intervals.md.

    python benchmarks/interval_coverage.py [simulations] [measures] [replays] [sweeps] [fits]

Exits with status 1 if the intervals that a case gets cover less than 92%, or if an ordinary case
often gets none.
"""

import functools
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import tyro

import planners
from planners import simulator, statistics
from planners.evaluation import measure
from planners.simulation import measure_intervals
from taoi_gym import Fleet, Recording, Scenario
from taoi_gym.fleets.fleet import weights_of
from taoi_gym.keywords import Setup
from taoi_lab import Logs, fit, load_scenario
from taoi_lab.comparing.replays import Replay, describe_log, measure_replay
from taoi_lab.comparing.scoring import measure_columns
from taoi_lab.device.policies import Tuner
from taoi_lab.scenario_files import ScenarioFile

TARGET = 0.92
#: An interval or none, and the known value.
Outcome = tuple[Any, float]


class Case(NamedTuple):
    run: Callable[[int], Outcome]
    ordinary: bool
    seeds: int = 400


class Coverage(NamedTuple):
    seeds: int
    given: int
    covered: int

    def meets(self, target: float, *, ordinary: bool) -> bool:
        """Where intervals are rare, the misses may be 1% of all seeds."""
        enough = self.given >= 0.95 * self.seeds or not ordinary
        misses = self.given - self.covered
        return enough and misses <= max((1 - target) * self.given, 0.01 * self.seeds)


def coverage(case: Case, seeds: int) -> Coverage:
    with warnings.catch_warnings(action="ignore"):
        outcomes = [case.run(seed) for seed in range(seeds)]
    given = [ends[0] <= known <= ends[1] for ends, known in outcomes if isinstance(ends, tuple)]
    return Coverage(seeds, len(given), sum(given))


@functools.cache
def _policy(system: Any, kind: str) -> tuple[Any, float]:
    """With its exact average. Each device of a fleet has a channel, and always transmits."""
    if isinstance(system, Fleet):
        exact = np.mean([_policy(device, "always")[1] for device in system.devices])
        return planners.fleet_policy(system, "oldest"), float(exact)
    policy = (
        planners.solve(system).policy if kind == "optimal" else planners.always_transmit(system)
    )
    if kind == "trap":  # it sleeps from an age that it seldom reaches
        policy.table[70:1500] = 0
    return policy, measure(policy).average_taoi


def simulated(system: Any, decisions: int | None, kind: str, seed: int) -> Outcome:
    policy, exact = _policy(system, kind)
    return planners.simulate(system, policy, decisions=decisions, seed=seed).interval, exact


def measured(system: Any, decisions: int, name: str, deadline: int, seed: int) -> Outcome:
    """Of a measure other than TAoI."""
    run = planners.simulate(system, _policy(system, "always")[0], decisions=decisions, seed=seed)
    return measure_intervals(run, deadline).get(name), _exact(system, name, deadline)


@functools.cache
def _exact(system: Any, name: str, deadline: int) -> float:
    if isinstance(system, Fleet):
        each = [_exact(device, name, deadline) for device in system.devices]
        return float(np.mean(each * weights_of(system)))
    return measure_columns(measure(planners.always_transmit(system)), deadline)[name]


def measures() -> dict[str, Case]:
    fleet = Fleet([Scenario(weight=5), Scenario(packets=2, target_prob=0.1), Scenario()], 3)
    kinds = {"Plain AoI": ("average_aoi", 20), "Peak TAoI": ("peak_taoi", 20)}
    kinds |= {f"Time over {slots}": ("violation", slots) for slots in (20, 40, 120)}
    return {
        f"{title}, {what}": Case(functools.partial(measured, system, 50_000, *kind), kind[1] == 20)
        for what, system in (("one device", Scenario()), ("3 weighted devices", fleet))
        for title, kind in kinds.items()
    }


def simulations() -> dict[str, Case]:
    def case(system: Any, steps: int | None, kind: str = "always", **how: Any) -> Case:
        run = functools.partial(simulated, system, steps, kind)
        return Case(run, how.pop("ordinary", False), **how)

    def outages(fail: float, recover: float) -> Scenario:
        return Scenario(link_fail=fail, link_recover=recover, max_age=30_000)

    rare, slow = outages(2e-7, 5e-4), Scenario(target_prob=0.005, max_age=30_000)
    scene = Scenario(target_prob=0.1, target_run=20, max_age=3000)
    mixed = Fleet([Scenario()] * 3 + [slow], channels=4)
    return {
        "Default scenario": case(Scenario(), 100_000, ordinary=True),
        "`bursty`, optimal": case(load_scenario("bursty"), 200_000, "optimal", ordinary=True),
        "`lora`, optimal": case(load_scenario("lora"), None, "optimal", ordinary=True, seeds=100),
        "4 devices": case(Fleet([Scenario()] * 4, 4), 50_000, ordinary=True),
        "Outages, about 2": case(rare, 2_000_000, seeds=40),
        "The same in a fleet": case(Fleet([rare]), 2_000_000, seeds=40),
        "Outages, about 200": case(outages(5e-4, 1e-2), 100_000),
        "Outages, about 1,000": case(outages(5e-4, 1e-2), 520_000),
        "A rare target, 1,200 successes": case(slow, 260_000),
        "A scene, 100 visits": case(scene, 5000),
        "A scene, 1,200 visits": case(scene, 60_000),
        "A policy with rare long cycles": case(Scenario(max_age=3000), 100_000, "trap"),
        "A slow device in a fleet, 120 successes": case(mixed, 100_000, seeds=200),
        "The same, 1,200 successes": case(mixed, 1_000_000, seeds=200),
    }


#: The slots between visits, with a mean of about 100.
GAPS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "geometric": lambda rng, count: rng.geometric(0.01, count),
    "lognormal": lambda rng, count: np.ceil(rng.lognormal(4.1, 1, count)),
    "day and night": lambda rng, n: rng.geometric(np.where(rng.random(n) < 0.1, 0.002, 0.02)),
}
_PLACE = Scenario(
    target_prob=1 / 6, target_run=20, false_positive=0.05, false_negative=0.2, energy_price=20,
    max_age=4000,
)  # fmt: skip


def _log(gaps: str, visits: int, misses: float, seed: int) -> Recording:
    """The classifier overlooks the share `misses` of the visits altogether."""
    rng = np.random.default_rng(seed)
    lengths = np.c_[rng.geometric(1 / 20, visits), GAPS[gaps](rng, visits)].astype(int).ravel()
    targets = np.repeat(np.arange(2 * visits) % 2 == 0, lengths)
    seen = targets & np.repeat(rng.random(2 * visits) >= misses, lengths)
    signals = rng.random(len(targets), np.float32) < np.where(seen, 0.8, 0.05)
    return Recording(targets=targets, signals=signals)


@functools.cache
def _machines() -> list[Any]:
    plan, tuner = planners.solve(_PLACE).policy, Tuner(ScenarioFile(_PLACE))
    return [tuner.deployed(kind, plan).machine for kind in ("guarded", "periodic")]


@functools.cache
def _long_run(gaps: str, misses: float, visits: int) -> list[float]:
    """The costs of the guarded policy and the timer, from one very long log."""
    setup = Setup(_PLACE, recording=_log(gaps, visits, misses, 10**6))
    return [simulator.run_policy(setup, machine, 32, 0)[0].average_cost for machine in _machines()]


def replayed(
    gaps: str, visits: int, misses: float, paired: bool, long_log: int, seed: int
) -> Outcome:
    recording = _log(gaps, visits, misses, seed)
    setup, log = Setup(_PLACE, recording=recording), describe_log(recording, _PLACE)

    def replay(machine: Any) -> Replay:
        run, traces = simulator.run_policy(setup, machine, 32, seed, traced=True)
        return measure_replay(run, traces, log, 3600, _PLACE.max_age)

    (guarded, timer), (ours, theirs) = _machines(), _long_run(gaps, misses, long_log)
    if not paired:
        return replay(guarded).interval, ours
    interval = statistics.saving_interval(replay(guarded).blocks, replay(timer).blocks)
    return interval, 1 - ours / theirs


def replays(long_log: int = 200_000) -> dict[str, Case]:
    places = [("geometric", visits, 0.0) for visits in (15, 30, 60, 300)]
    places += [(gaps, visits, 0.0) for gaps in [*GAPS][1:] for visits in (30, 60, 300)]
    places += [("geometric", visits, 0.1) for visits in (60, 300)]
    return {
        f"{what}, {visits} visits, {gaps}" + ", some overlooked" * bool(misses): Case(
            functools.partial(replayed, gaps, visits, misses, what == "Saving", long_log),
            ordinary=gaps == "geometric" and visits >= 60,
        )
        for what in ("Cost", "Saving")
        for gaps, visits, misses in places
    }


def over_simulations(count: int, seed: int) -> Outcome:
    policy, exact = _policy(fleet := Fleet([Scenario()] * 2, 2), "always")
    seeds = range(count * seed, count * (seed + 1))
    runs = [planners.simulate(fleet, policy, decisions=20_000, seed=each) for each in seeds]
    return statistics.mean_interval([run.average_taoi for run in runs], skewed=False), exact


@functools.cache
def _trained(runs: int = 60) -> np.ndarray:
    """The exact costs of short runs of PPO, which stand for all seeds."""
    from agents.learners import learn  # loads torch
    from agents.settings import settings_for

    setup = Setup(load_scenario("energy"))
    settings = settings_for("ppo", setup.scenario, steps=100_000)
    return np.array([measure(learn(setup, settings, seed)[0]).average_cost for seed in range(runs)])


def over_training(count: int, seed: int) -> Outcome:
    costs = np.random.default_rng(seed).choice(_trained(), count).tolist()
    return statistics.mean_interval(costs, skewed=True), float(np.median(_trained()))


def sweeps() -> dict[str, Case]:
    kinds = {
        "Simulations": (over_simulations, (2, 3, 10)),
        "PPO's median": (over_training, (2, 3, 5, 10, 40)),
    }
    return {
        f"{name}, {count} seeds": Case(functools.partial(run, count), ordinary=count > 2)
        for name, (run, counts) in kinds.items()
        for count in counts
    }


def fitted(field: str, known: float, visits: int, independent: bool, seed: int) -> Outcome:
    log = _log("geometric", visits, 0, seed)
    rows = np.c_[log.targets, log.signals]
    with tempfile.TemporaryDirectory() as folder:
        path, order = Path(folder, "frames.csv"), np.random.default_rng(seed).permutation(len(rows))
        np.savetxt(
            path, rows[order] if independent else rows, "%d", ",", comments="", header="label,pred"
        )
        return fit(Logs(frames=path), Scenario(max_age=50)).estimates[field].interval, known


def fits() -> dict[str, Case]:
    cases = {"`false_negative`, independent frames": ("false_negative", 0.2, 20, True)}
    for field, known in (("target_prob", 1 / 6), ("target_run", 20)):
        cases |= {f"`{field}`, {n} visits": (field, known, n, False) for n in (20, 100)}
    return {
        name: Case(functools.partial(fitted, *given), True, 200) for name, given in cases.items()
    }


Kind = Literal["simulations", "measures", "replays", "sweeps", "fits"]
KINDS = get_args(Kind)


def table(kind: str) -> tuple[list[str], bool]:
    lines, met = [f"\n| {kind.title()} | Given | Covered |", "| --- | --- | --- |"], True
    for name, case in globals()[kind]().items():
        found = coverage(case, case.seeds)
        share = f"{found.covered / found.given:.0%}" if found.given else "-"
        meets = found.meets(TARGET, ordinary=case.ordinary)
        lines.append(
            f"| {name} | {found.given} of {found.seeds} | {share}{' (missed)' * (not meets)} |"
        )
        met &= meets
    return lines, met


def main(kinds: tyro.conf.Positional[tuple[Kind, ...]] = KINDS) -> None:
    """Print how many seeds get an interval, and the share of those that cover the known value."""
    with ProcessPoolExecutor() as workers:
        tables, met = zip(*workers.map(table, kinds), strict=True)
    print(*(line for lines in tables for line in lines), sep="\n")
    if not all(met):
        raise SystemExit("An interval misses its target.")


if __name__ == "__main__":
    tyro.cli(main)
