"""A trained agent: its final policy, and the record of the run that made it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.fleet.policy import Shared
from planners import Policy
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.files import run_folder
from taoi_gym.files.scenarios import system_of_run
from taoi_gym.files.storage import (
    Arrays,
    PathLike,
    prefixed,
    read_arrays,
    reading,
    section,
    write_arrays,
)
from taoi_gym.scenario import file_tables, with_file_tables


class Trained:
    """`record` holds the algorithm, settings, seed, versions and command. `steps` counts the
    decisions that the agent trained on, and `environment_steps` every step of the unwrapped
    environment, in training and in evaluation. Runs of releases up to 0.2.0 have None there."""

    record: dict[str, Any]
    steps: int
    environment_steps: int | None = None

    @property
    def finished(self) -> bool:
        """False if training was interrupted, and this is its last checkpoint."""
        return self.steps >= self.record["settings"]["steps"]


class Agent(Policy, Trained):
    """A run's saved policy as a table, so using it needs neither torch nor pickle.

    `scenario` is the one it was trained on, `record` tells how, and `steps` for how long.
    `network_policy` is the greedy policy of the run's model.zip, if it has one.
    """

    network_policy: Policy | None = None

    def __init__(self, policy: Policy, record: dict[str, Any], steps: int) -> None:
        super().__init__(policy.scenario, policy.table)
        self.record, self.steps = record, steps


class FleetAgent(Shared, Trained):
    """A run's saved policy for a fleet. It keeps its network's weights, so `for_fleet` works."""

    def __init__(self, fleet: Fleet, weights: Arrays, record: dict[str, Any], steps: int) -> None:
        super().__init__(fleet, weights)
        self.scenario, self.record, self.steps = fleet, record, steps


class Result(NamedTuple):
    """What a run has reached."""

    policy: Any
    network_policy: Any
    steps: int
    environment_steps: int


def _packed(policy: Policy) -> Arrays:
    """A table as runs of equal values, with the age varying fastest."""
    flat = policy.table.T.ravel()
    starts = np.flatnonzero(np.diff(flat, prepend=-1))
    return {"starts": starts, "values": flat[starts]}


def _unpacked(scenario: Scenario, arrays: Arrays) -> Policy:
    shape = scenario.state_shape
    flat = np.repeat(arrays["values"], np.diff(arrays["starts"], append=np.prod(shape)))
    return Policy(scenario, flat.reshape(shape[::-1]).T)


def save_policy(folder: Path, result: Result) -> None:
    policy = result.policy
    if isinstance(policy, Shared):
        kind, described, arrays = "fleet-policy", policy.fleet.to_dict(), policy.weights
    else:
        kind, described = "policy", policy.scenario.to_dict()
        arrays = _packed(policy) | prefixed("network", _packed(result.network_policy))
    counts = {"steps": result.steps, "environment_steps": result.environment_steps}
    write_arrays(folder / run_folder.POLICY, kind, {"scenario": described} | counts, arrays)


def read_agent_record(folder: Path) -> dict[str, Any]:
    record = run_folder.read_record(folder)
    if "network" in record:
        raise InputError(f"{folder} is a classifier's run, not an agent's")
    if (
        missing := {"algorithm", "scenario", "settings", "seed", "images", "score_edges"}
        - record.keys()
    ):
        raise InputError(f"{folder / run_folder.RECORD} is damaged: it lacks {', '.join(missing)}")
    return record


def load(path: PathLike) -> Agent | FleetAgent:
    """Open a run's saved policy. This needs neither torch nor pickle.

    Args:
        path: The run's folder.

    Returns:
        An `Agent`, or for a fleet a `FleetAgent`. Both have `predict`.

    Example:
        >>> _ = train("ppo", steps=8192, out="runs/saved")
        >>> load("runs/saved").record["algorithm"]
        'ppo'
    """
    folder = Path(path).expanduser()
    if folder.name in (run_folder.RECORD, run_folder.POLICY):
        folder = folder.parent
    if folder.suffix.lower() == ".zip" and folder.is_file():
        raise InputError(
            f"{folder} is a model, not a run's folder. Give the folder; or open the model with "
            "Stable-Baselines3, or with `taoi compare --agent`"
        )
    record, file = read_agent_record(folder), folder / run_folder.POLICY
    if not file.exists():
        raise InputError(f"{file} is missing; finish the run with {spelled('resume', True)}")
    agent: Agent | FleetAgent
    with reading(file, "policy"):
        if "devices" in record["scenario"]:
            header, arrays = read_arrays(file, "fleet-policy")
            agent = FleetAgent(Fleet.from_dict(header["scenario"]), arrays, record, header["steps"])
        else:
            header, arrays = read_arrays(file, "policy")
            scenario = Scenario.from_dict(header["scenario"])
            scenario = with_file_tables(scenario, file_tables(system_of_run(record)))
            agent = Agent(_unpacked(scenario, arrays), record, header["steps"])
            if network := section("network", arrays):
                agent.network_policy = _unpacked(scenario, network)
        agent.environment_steps = header.get("environment_steps")
    return agent
