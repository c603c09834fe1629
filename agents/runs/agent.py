"""A trained agent: its final policy, and the record of the run that made it."""

from pathlib import Path
from typing import Any

import numpy as np

from agents.fleet.policy import Shared
from planners import Policy
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.files import run_folder
from taoi_gym.files.storage import Arrays, PathLike, read_arrays, reading, write_arrays


class Trained:
    """`record` holds the algorithm, settings, seed, versions and command, and `steps` the decisions
    that it trained on."""

    record: dict[str, Any]
    steps: int

    @property
    def finished(self) -> bool:
        """False if training was interrupted, and this is its last checkpoint."""
        return self.steps >= self.record["settings"]["steps"]


class Agent(Policy, Trained):
    """The network's decision in every state, so using it needs neither torch nor pickle.

    `scenario` is the one it was trained on, `record` tells how, and `steps` for how long.
    """

    def __init__(self, policy: Policy, record: dict[str, Any], steps: int) -> None:
        super().__init__(policy.scenario, policy.table)
        self.record, self.steps = record, steps


class FleetAgent(Shared, Trained):
    """The same for a fleet. It keeps its network's weights, so as to run on other fleets too."""

    def __init__(self, fleet: Fleet, weights: Arrays, record: dict[str, Any], steps: int) -> None:
        super().__init__(fleet, weights)
        self.scenario, self.record, self.steps = fleet, record, steps


def save_policy(folder: Path, policy: Policy | Shared, steps: int) -> None:
    """A table is stored as runs of equal values, with the age varying fastest."""
    if isinstance(policy, Shared):
        kind, described, arrays = "fleet-policy", policy.fleet.to_dict(), policy.weights
    else:
        flat = policy.table.T.ravel()
        starts = np.flatnonzero(np.diff(flat, prepend=-1))
        kind, described = "policy", policy.scenario.to_dict()
        arrays = {"starts": starts, "values": flat[starts]}
    write_arrays(folder / run_folder.POLICY, kind, {"scenario": described, "steps": steps}, arrays)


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


def load(path: PathLike) -> Agent | Any:
    """The agent in a run's folder. That of a fleet has `predict` for TAoIFleet-v0, and
    `for_fleet`."""
    folder = Path(path).expanduser()
    if folder.name in (run_folder.RECORD, run_folder.POLICY):
        folder = folder.parent
    record, file = read_agent_record(folder), folder / run_folder.POLICY
    if not file.exists():
        raise InputError(f"{file} is missing; finish the run with {spelled('resume', True)}")
    with reading(file, "policy"):
        if "devices" in record["scenario"]:
            header, arrays = read_arrays(file, "fleet-policy")
            return FleetAgent(Fleet.from_dict(header["scenario"]), arrays, record, header["steps"])
        header, arrays = read_arrays(file, "policy")
        scenario = Scenario.from_dict(header["scenario"])
        shape = scenario.state_shape
        flat = np.repeat(arrays["values"], np.diff(arrays["starts"], append=np.prod(shape)))
        return Agent(Policy(scenario, flat.reshape(shape[::-1]).T), record, header["steps"])
