"""One policy on one scenario with one seed: what identifies it, and how it runs."""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import taoi_gym
from planners import Policy, systems
from planners.evaluation import measure
from planners.fleet.bound import lower_bound
from planners.fleet.solving import POLICIES as FLEET_POLICIES
from planners.simulation import check_deadline
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.files import run_folder
from taoi_gym.keywords import Setup
from taoi_gym.sampling.real_data import Pool
from taoi_lab.comparing import scoring
from taoi_lab.comparing.entries import Entry, score
from taoi_lab.comparing.own_policies import Packed, in_own_code, seeded
from taoi_lab.our_agents import import_agents
from taoi_lab.reports.csv_files import Row

LEARNED = ("ppo", "dqn", "stock-ppo", "stock-ppo-wrapped")
POLICIES = (*scoring.BUILT_IN | FLEET_POLICIES, *LEARNED)

_SOURCES = (
    "taoi_gym",
    "planners",
    "agents",
    "taoi_lab/comparing/entries.py",
    "taoi_lab/comparing/own_policies.py",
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
    setup: Setup
    policy: str
    #: None where nothing is random.
    seed: int | None
    #: Of the simulation, or 0 for none. A fleet is always simulated, and 0 is then its default.
    decisions: int
    #: Of training, or None for the default.
    steps: int | None
    deadline: int | None = None
    #: The user's function, if the policy is not one of ours.
    own: Packed | None = None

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
            self.deadline,
            self.own and self.own.digest,
        )
        return hashlib.sha256(f"{code_digest()}{parts!r}".encode()).hexdigest()

    def _find_policy(self) -> Any:
        system = self.setup.scenario
        if self.own is not None:
            return systems.prepare(self.setup, self.own.build(system, self.seed or 0))
        if self.policy not in LEARNED:
            return scoring.built_in(self.policy, system)
        steps = {} if self.steps is None else {"steps": self.steps}
        if self.policy.startswith("stock"):
            wrapped = self.policy.endswith("wrapped")
            return import_agents("stock").learn_stock(
                self.setup, self.seed, wrapped=wrapped, **steps
            )
        settings = import_agents("settings").settings_for(self.policy, system, **steps)
        return import_agents("learners").learn(self.setup, settings, self.seed)[0]

    def _for_fleet(self) -> Row:
        bound = lower_bound(self.setup.scenario).value
        entry = self._scored(self._find_policy(), bound)
        return entry.scores(bound, bound) | {"lower_bound": bound} | entry.measures(self.deadline)

    def _scored(self, policy: Any, reference: float) -> Entry:
        return score(
            self.policy, policy, self.setup, reference, self.decisions or None, self.seed or 0
        )

    def _for_device(self) -> Row:
        best = systems.best_known(self.setup.scenario)  # a scenario's jobs run one after another
        policy = best.policy if self.policy == "optimal" else self._find_policy()
        bound = {"lower_bound": best.lower_bound} if self.setup.scenario.has_memory else {}
        if not isinstance(policy, Policy):  # it has memory
            entry = self._scored(policy, best.average_cost)
            names = "average_cost", "average_taoi", "duty_cycle", "cap_problem"
            row = entry.row() | {name: getattr(entry.simulation, name) for name in names}
            del row["name"]
            return row | bound | entry.measures(self.deadline)
        result = best if self.policy == "optimal" else measure(policy)
        row = {"gap": scoring.gap(result.average_cost, best.average_cost)}
        row |= scoring.exact_columns(result) | bound
        if self.decisions:
            run = systems.sample(self.setup, policy, self.decisions, self.seed or 0)
            row |= scoring.simulated_columns(run) | {"notes": run.no_interval or ""}
        return row | {"kind": "exact"} | scoring.measure_columns(result, self.deadline)

    def run(self) -> Row:
        if self.deadline is not None:
            check_deadline(self.setup.scenario, self.deadline)
        with seeded(self.seed or 0) if self.own else contextlib.nullcontext():
            return self._for_fleet() if self.setup.is_fleet else self._for_device()


def policies_for(system: Scenario | Fleet, names: Sequence[str] | None) -> Sequence[str]:
    """`names`, if they suit the system. A fleet's optimum is sought only by name."""
    what, possible = "one device", [*scoring.BUILT_IN, *LEARNED]
    if isinstance(system, Fleet):
        what, possible = "a fleet", [*FLEET_POLICIES, "ppo"]
    if unfit := [name for name in names or () if name in POLICIES and name not in possible]:
        raise InputError(f"{unfit[0]} is no policy for {what}; choose from {', '.join(possible)}")
    return names or scoring.built_in_names(system)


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
        except (Exception, SystemExit) as error:
            rows.append({"error": in_own_code(error)} if job.own else failure(error))
    return rows
