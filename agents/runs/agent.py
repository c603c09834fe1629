"""A trained agent: its final policy, and the record of the run that made it."""

from pathlib import Path
from typing import Any

import numpy as np

from planners import Policy
from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.files import run_folder
from taoi_gym.files.storage import PathLike, read_arrays, reading, write_arrays


class Agent(Policy):
    """The network's decision in every state, so using it needs neither torch nor pickle.

    `scenario` is the one it was trained on. `record` holds the algorithm, settings, seed, versions
    and command, and `steps` the decisions that it trained on.
    """

    def __init__(self, policy: Policy, record: dict[str, Any], steps: int) -> None:
        super().__init__(policy.scenario, policy.table)
        self.record, self.steps = record, steps

    @property
    def finished(self) -> bool:
        """False if training was interrupted, and this is its last checkpoint."""
        return self.steps >= self.record["settings"]["steps"]


def save_policy(folder: Path, policy: Policy, steps: int) -> None:
    """Store the table as runs of equal values, with the age varying fastest."""
    flat = policy.table.T.ravel()
    starts = np.flatnonzero(np.diff(flat, prepend=-1))
    header = {"scenario": policy.scenario.to_dict(), "steps": steps}
    write_arrays(
        folder / run_folder.POLICY, "policy", header, {"starts": starts, "values": flat[starts]}
    )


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


def load(path: PathLike) -> Agent:
    """The agent in a run's folder."""
    folder = Path(path).expanduser()
    if folder.name in (run_folder.RECORD, run_folder.POLICY):
        folder = folder.parent
    record, file = read_agent_record(folder), folder / run_folder.POLICY
    if not file.exists():
        raise InputError(f"{file} is missing; finish the run with {spelled('resume', True)}")
    header, arrays = read_arrays(file, "policy")
    with reading(file, "policy"):
        scenario = Scenario.from_dict(header["scenario"])
        shape = scenario.state_shape
        flat = np.repeat(arrays["values"], np.diff(arrays["starts"], append=np.prod(shape)))
        return Agent(Policy(scenario, flat.reshape(shape[::-1]).T), record, header["steps"])
