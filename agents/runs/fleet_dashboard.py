"""A fleet run's TensorBoard charts. Planners score the agent here, and nothing flows back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.fleet.learner import FleetLearner
from agents.runs.agent import Result
from agents.runs.dashboard import DUTY, POINTS, TAOI, Dashboard
from planners.fleet import simulation
from planners.fleet.charts import priority_curves
from planners.fleet.schedules import oldest
from planners.fleet.solving import solve_fleet
from taoi_gym import Fleet
from taoi_gym.fleets.keywords import FleetSetup

_GAP = "1_score/simulated_gap_percent"
_CURVES = "2_policy/agent_and_index"
#: Slots × devices that are simulated for a point of the agent's curve, but for the last.
_WORK = 2_000_000


class FleetDashboard(Dashboard):
    points = POINTS // 2  # each takes a simulation

    def __init__(
        self, folder: Path, fleet: Fleet, record: Mapping[str, Any], learner: FleetLearner
    ) -> None:
        self._setup, self._best = FleetSetup(fleet), solve_fleet(fleet)
        rivals = {"index": self._best.index, "oldest-positive": oldest(fleet, positive=True)}
        self._references: dict[str, Any] = {
            name: simulation.sample(self._setup, policy, None, 0) for name, policy in rivals.items()
        }
        self._references |= {} if self._best.no_optimum else {"optimal": self._best}
        super().__init__(folder, [*self._references, "lower-bound"], learner)
        self._fleet_learner = learner
        if learner.steps == 0:
            tags = {"Average TAoI": TAOI, "Simulated gap (%)": _GAP, "Duty cycle": DUTY}
            self._introduce(record, f"Agent and {self._best.reference[0]}", tags, _GAP)

    def log(self, reached: Result, *, draw: bool) -> str:
        """Chart the policy, and return how it does."""
        learner, policy = self._learner, reached.policy
        step, slots = reached.steps, _WORK // len(policy.fleet.devices)
        if learner.done < 1:
            run = simulation.sample(self._setup, policy, slots, 0, runs=2)
        else:
            run = simulation.sample(self._setup, policy, None, 0)
        for name, scored in {"agent": run, **self._references}.items():
            self._writers[name].add_scalar(TAOI, scored.average_taoi, step)
            self._writers[name].add_scalar(DUTY, scored.duty_cycle, step)
        self._writers["lower-bound"].add_scalar(TAOI, self._best.lower_bound, step)
        name, best = self._best.reference
        self._agent.add_scalar(_GAP, 100 * (gap := run.average_taoi / best - 1), step)
        self._log_learning({"own_average": self._fleet_learner.average}, step)
        if draw:
            figure = priority_curves({"agent": policy, "index": self._best.index}, run.average_taoi)
            self._agent.add_figure(_CURVES, figure, step, close=False)
        return f"simulated gap to the {name} {gap:z.1%}"
