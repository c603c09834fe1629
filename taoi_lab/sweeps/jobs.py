"""One policy on one scenario with one seed: what identifies it, and how it runs."""

import functools
import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import taoi_gym
from planners import fleet_policy, simulate
from planners.evaluation import measure
from planners.fleet.bound import lower_bound
from planners.fleet.solving import POLICIES as FLEET_POLICIES
from planners.optimal import last_optimum
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.files import run_folder
from taoi_gym.fleets.keywords import FleetSetup
from taoi_gym.keywords import Setup
from taoi_gym.sampling.real_data import Pool
from taoi_lab.comparing import fleets, scoring
from taoi_lab.our_agents import import_agents
from taoi_lab.reports.csv_files import Row

LEARNED = ("ppo", "dqn", "stock-ppo", "stock-ppo-wrapped")
POLICIES = (*scoring.BUILT_IN | FLEET_POLICIES, *LEARNED)

_SOURCES = (
    "taoi_gym",
    "planners",
    "agents",
    "taoi_lab/comparing/fleets.py",
    "taoi_lab/comparing/scoring.py",
    "taoi_lab/sweeps/jobs.py",
)
# SB3 draws from global generators, so a worker with threads must still run one job at a time.
_ONE_AT_A_TIME = threading.Lock()


@functools.cache
def code_digest() -> str:
    """A fingerprint of the code and the libraries that results depend on."""
    root = Path(taoi_gym.__file__).parent.parent
    libraries = [v.partition("+")[0] for k, v in run_folder.versions().items() if k != "python"]
    digest = hashlib.sha256(" ".join(libraries).encode())
    for source in map(root.joinpath, _SOURCES):
        for path in sorted(source.rglob("*.py")) or [source]:
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


@functools.lru_cache(maxsize=8)
def _pool_digest(pool: Pool) -> str:
    return hashlib.sha256(pool.targets.tobytes() + pool.signals.tobytes()).hexdigest()


@dataclass(frozen=True)
class Job:
    setup: Setup | FleetSetup
    policy: str
    #: None where nothing is random.
    seed: int | None
    #: Of the simulation, or 0 for none. A fleet is always simulated, and 0 is then its default.
    decisions: int
    #: Of training, or None for the default.
    steps: int | None

    @functools.cached_property
    def key(self) -> str:
        """Changes with anything that could change the result."""
        pool = self.setup.pool and _pool_digest(self.setup.pool)
        parts = (
            self.setup.scenario.to_dict(),
            pool,
            self.policy,
            self.seed,
            self.decisions,
            self.steps,
        )
        return hashlib.sha256(f"{code_digest()}{parts!r}".encode()).hexdigest()

    def _find_policy(self) -> Any:
        system = self.setup.scenario
        if self.policy not in LEARNED:
            if isinstance(system, Fleet):
                return fleet_policy(system, self.policy)
            return scoring.built_in(self.policy, system)
        steps = {} if self.steps is None else {"steps": self.steps}
        if self.policy.startswith("stock"):
            wrapped = self.policy.endswith("wrapped")
            return import_agents("stock").learn_stock(
                self.setup, self.seed, wrapped=wrapped, **steps
            )
        settings = import_agents("settings").settings_for(self.policy, system, **steps)
        return import_agents("learners").learn(self.setup, settings, self.seed)[0]

    def run(self) -> Row:
        if isinstance(self.setup, FleetSetup):
            bound, slots = lower_bound(self.setup.scenario).value, self.decisions or None
            entry = fleets.score(
                self.policy, self._find_policy(), self.setup, slots, self.seed or 0
            )
            return entry.scores(bound, bound) | {"lower_bound": bound}
        scenario = self.setup.scenario
        best = last_optimum(scenario)  # a scenario's jobs run one after another
        result = best if self.policy == "optimal" else measure(self._find_policy())
        row: Row = {"gap": scoring.gap(result, best)} | scoring.exact_columns(result)
        if scenario.has_memory:
            row["lower_bound"] = best.lower_bound
        if self.decisions:
            run = simulate(
                scenario,
                result.policy,
                decisions=self.decisions,
                seed=self.seed or 0,
                images=self.setup.pool,
            )
            row |= scoring.simulated_columns(run)
        return row


def policies_for(system: Scenario | Fleet, names: Sequence[str] | None) -> Sequence[str]:
    """`names`, if they suit the system. A fleet's optimum is sought only by name."""
    if isinstance(system, Fleet):
        usual, possible = [*FLEET_POLICIES][1:], [*FLEET_POLICIES, "ppo"]
    else:
        usual, possible = scoring.built_in_names(system), [*scoring.BUILT_IN, *LEARNED]
    if unfit := [name for name in names or () if name not in possible]:
        what = "a fleet" if isinstance(system, Fleet) else "one device"
        raise InputError(f"{unfit[0]} is no policy for {what}; choose from {', '.join(possible)}")
    return names or usual


def failure(error: BaseException) -> Row:
    return {
        "error": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    }


def run_batch(jobs: Sequence[Job], digest: str) -> list[Row]:
    """Run on a worker. A job that fails gives a row with only an error."""
    rows = []
    for job in jobs:
        try:
            if digest != code_digest():
                raise InputError(
                    "a worker has other versions of taoi-gym or its libraries than the sweep"
                )
            with _ONE_AT_A_TIME:
                rows.append(job.run())
        except Exception as error:
            rows.append(failure(error))
    return rows
