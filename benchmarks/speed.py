"""Speed beside a peer in the same run, as the table of docs/performance.md.

    python benchmarks/speed.py [--images ROOT]

Exits with status 1 if a ratio misses its target. Run it on an idle machine.
"""

import itertools
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import mdpsolver
import numpy as np
import peers
import tyro

import planners
from planners.chains import cycles
from planners.chains.chain import build_chain
from planners.fleet.simulator import follow, rule_of
from planners.fleet.whittle import indices_of
from taoi_gym import Scenario
from taoi_gym.fleets import sampling
from taoi_lab import load_scenario

TOLERANCE = 1e-6  # of the peers' averages, and of threshold RVI's


class Race(NamedTuple):
    name: str
    peer: str
    ours: float
    theirs: float
    target: float


def best(call: Callable[[], Any], number: int = 1, repeat: int = 5) -> float:
    call()
    return min(timeit.repeat(call, number=number, repeat=repeat)) / number


def single_step(name: str, **keywords: Any) -> Callable[[], None]:
    env = gym.make(name, **keywords)
    env.reset(seed=0)
    actions = itertools.cycle(np.random.default_rng(0).integers(2, size=20_000).tolist())

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(next(actions))
        if terminated or truncated:
            env.reset()

    return step


def in_turns(
    ours: Callable[[], Any], theirs: Callable[[], Any], number: int
) -> tuple[float, float]:
    """The best times of two quick calls, taken in turns so that both meet the same machine."""
    times = np.array([[best(call, number, 2) for call in (ours, theirs)] for _ in range(50)])
    return float(times[:, 0].min()), float(times[:, 1].min())


def vector_step(name: str) -> Callable[[], Any]:
    envs = gym.make_vec(name, 4096, "vector_entry_point")
    envs.reset(seed=0)
    actions = itertools.cycle(np.random.default_rng(0).integers(2, size=(100, 4096)))
    return lambda: envs.step(next(actions))


def environments(images: Path | None) -> Iterator[Race]:
    cart = single_step("CartPole-v1")
    times = in_turns(single_step("TAoIMonitor-v0"), cart, 1000)
    yield Race("`gym.make`, one step", "CartPole-v1", *times, 1)
    if images is not None:
        times = in_turns(single_step("TAoIMonitor-v0", images=images), cart, 1000)
        yield Race("The same with images", "CartPole-v1", *times, 0.5)
    times = in_turns(vector_step("TAoIMonitor-v0"), vector_step("CartPole-v1"), 50)
    yield Race("`gym.make_vec`, 4,096 steps", "CartPole-v1, native", *times, 3)


def against_mdpsolver(name: str, scenario: Scenario, target: float, repeat: int) -> Race:
    """Only the peer's solving is timed, not the building of its model. Our whole call is."""
    inputs, times, ours = peers.mdpsolver_inputs(scenario), [], []
    for _ in range(repeat):
        peer = mdpsolver.model()
        peer.mdp(**inputs)
        start = time.perf_counter()
        peer.solve(criterion="average", tolerance=TOLERANCE)
        times.append(time.perf_counter() - start)
        ours.append(best(lambda: planners.solve(scenario), 1 if scenario.has_memory else 10))
    chain = build_chain(scenario, relaxed=True)  # in a scene, that of the bound
    table = np.reshape(peer.getPolicy(), (scenario.state_shape[0], -1)).astype(float)
    total = cycles.long_run(chain, table)
    found = cycles.cost(chain, total) / cycles.duration(chain, total)
    difference = found - (planners.solve(scenario).lower_bound or 0)
    assert abs(difference) < 10 * TOLERANCE, f"the answers differ by {difference}"
    return Race(name, "mdpsolver", min(ours), min(times), target)


def planning() -> Iterator[Race]:
    yield against_mdpsolver("`solve`, `max_age=500`", Scenario(), 100, 20)
    yield against_mdpsolver("`solve`, `max_age=50000`", Scenario(max_age=50_000), 300, 2)
    retried: Any = load_scenario("bursty").replace(retries=8, max_age=500)
    yield against_mdpsolver("`solve`, bursty, 8 retries, `max_age=500`", retried, 50, 5)
    scene: Any = load_scenario("scene").replace(max_age=500, signal_hold=None)
    yield against_mdpsolver("`solve`, a scene's bound and policy, `max_age=500`", scene, 50, 1)
    rising = np.arange(1, 17) ** 2 / 1496
    large = Scenario(
        max_age=10_000,
        signal_if_absent=rising[::-1].tolist(),
        signal_if_target=rising.tolist(),
        link_fail=0.05,
        link_recover=0.1,
    )
    yield against_mdpsolver("`solve`, 16 levels, bursty, `max_age=10000`", large, 10, 1)
    scenario = Scenario()
    toolboxes = [peers.toolbox_rvi(*peers.uniformised(scenario), TOLERANCE) for _ in range(4)]
    theirs = best(lambda: toolboxes.pop().run(), repeat=3)
    ours = best(lambda: planners.threshold_rvi(scenario, tolerance=TOLERANCE))
    yield Race("`threshold_rvi`", "pymdptoolbox's RVI", ours, theirs, 5)


def fleets() -> Iterator[Race]:
    device = Scenario(max_age=1003)
    arms = [peers.markovian_bandit(device) for _ in range(3)]
    theirs = best(lambda: arms.pop().whittle_indices(), repeat=2)
    ours = best(lambda: indices_of.__wrapped__(device))
    yield Race("`whittle_indices`, 2,000 states", "markovianbandit", ours, theirs, 20)
    smallest, *larger = sizes = 10, 100, 1000, 10_000
    times = np.array([[slot_seconds(size) for size in sizes] for _ in range(3)]).min(axis=0)
    for size, seconds in zip(larger, times[1:], strict=True):
        name, many = f"The index policy, a slot of {size:,} devices", size // smallest
        yield Race(name, f"{many:,} fleets of {smallest}", seconds, many * times[0], 1)


def slot_seconds(size: int) -> float:
    """With ten devices for each channel."""
    fleet: Any = load_scenario("fleet").replace(devices=size, channels=size // 10)
    rule: Any = rule_of(planners.fleet_policy(fleet, "index"))
    tables, rng, slots = sampling.fleet_tables(fleet), np.random.default_rng(0), 5_000_000 // size
    state = sampling.start(tables, 1, rng)[0]

    def play() -> None:
        follow(tables, rule, state, 0, slots, rng, np.zeros(fleet.kinds[0].max_age + 1))

    return best(play, repeat=2) / slots


def taoi(*words: str) -> None:
    command = [str(Path(sys.executable).with_name("taoi")), *words]
    subprocess.run(command, check=True, capture_output=True)


def commands() -> Iterator[Race]:
    peer = [sys.executable, "-c", "import stable_baselines3"]
    ours = best(lambda: taoi("solve"), repeat=3)
    theirs = best(lambda: subprocess.run(peer, check=True), repeat=3)
    yield Race("`taoi solve`, whole command", "`import stable_baselines3`", ours, theirs, 2)


def sweep_seconds(runs: int, workers: int) -> float:
    words = f"sweep --policies ppo --workers {workers} --seeds".split() + [*map(str, range(runs))]
    with tempfile.TemporaryDirectory() as out:
        return timeit.timeit(lambda: taoi(*words, "--out", out), number=1)


def sweeps() -> Iterator[Race]:
    sweep_seconds(1, 1)  # or each worker would compile
    two, one = np.min([[sweep_seconds(8, workers) for workers in (2, 1)] for _ in range(3)], 0)
    yield Race("`taoi sweep`, 8 PPO runs on 2 workers", "1 worker", two, one, 1.7)


def growth() -> None:
    print("\n| Scenario | `max_age` | Time of `solve` | Peak memory |\n" + "| --- " * 4 + "|")
    sizes = {"default": (10_000, 100_000, 1_000_000), "scene": (2000, 5000, 20_000)}
    for name, cap in ((name, cap) for name, caps in sizes.items() for cap in caps):
        scenario = load_scenario(name).replace(max_age=cap)
        tracemalloc.start()
        planners.solve(scenario)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = best(lambda s=scenario: planners.solve(s), repeat=2)  # type: ignore[misc]
        print(f"| `{name}` | {cap:,} | {readable(seconds)} | {peak / 1e6:.1f} MB |")


def readable(seconds: float) -> str:
    unit, size = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)) if seconds >= s
    )
    return f"{seconds / size:.3g} {unit}"


def main(images: Path | None = None, with_sweep: bool = False) -> None:
    """Print each time, its peer's, and their ratio. --with-sweep adds four minutes."""
    print("| Job | Time | Peer | Peer's time | Times as fast |\n" + "| --- " * 5 + "|")
    missed = []
    warnings.simplefilter("ignore", planners.CapWarning)
    for race in itertools.chain(
        environments(images), planning(), fleets(), commands(), sweeps() if with_sweep else ()
    ):
        ratio = float(race.theirs / race.ours)
        cells = [
            race.name,
            readable(race.ours),
            race.peer,
            readable(race.theirs),
            f"{ratio:,.2f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
        missed += [f"{race.name} (target {race.target:g})"] * (ratio < race.target)
    growth()
    if missed:
        raise SystemExit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    tyro.cli(main)
