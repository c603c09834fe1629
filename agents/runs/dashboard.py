"""A run's TensorBoard charts. The optimum scores the agent here, and nothing flows back."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter, Logger
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from agents.algorithms import EpsilonGreedyPolicy
from agents.base import Learner
from agents.runs.agent import Result
from planners import Policy, always_transmit, fleet_policy, pre_identification
from planners.charts import policy_maps
from planners.evaluation import measure
from planners.fleet.charts import priority_curves
from planners.fleet.simulator import sample
from planners.systems import best_known
from taoi_gym import Fleet, Scenario
from taoi_gym.keywords import Setup

#: Points on each curve at most, and pictures of the policy, in a whole run.
POINTS, PICTURES = 40, 3
#: In a whole run, so that a high cap does not slow training down.
_STATES_CHARTED = 2_500_000
#: Slots × devices that are simulated for a point of a fleet's curve, but for the last.
_WORK = 2_000_000

_TAOI = "1_score/average_taoi"
_DUTY = "1_score/duty_cycle"
_NETWORK_GAP = "1_score/network_gap_percent"
_COST = "1_score/average_cost"
_THRESHOLDS = "2_policy/threshold"
_LEARNING = "3_learning"


class _Forwarding(KVWriter):
    """Puts Stable-Baselines3's curves into the agent's own TensorBoard run."""

    def __init__(self, writer: SummaryWriter) -> None:
        self._writer = writer

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0
    ) -> None:
        for key, value in key_values.items():
            if "tensorboard" not in key_excluded[key]:
                self._writer.add_scalar(key, value, step)


class Dashboard:
    """Writes one TensorBoard run for the agent and one for each reference, so charts share them.
    One device is scored exactly, and a fleet by simulation."""

    def __init__(
        self, folder: Path, system: Scenario | Fleet, record: Mapping[str, Any], learner: Learner
    ) -> None:
        self._system, self._best, self._learner = system, best_known(system), learner
        rivals: dict[str, Any]
        if isinstance(system, Fleet):
            self._kind, self.points, lines = "simulated", POINTS // 2, ["lower-bound"]
            rivals = {name: fleet_policy(system, name) for name in ("index", "oldest-positive")}
        else:
            self._kind, lines = "exact", ["limit"] * (system.duty_cycle is not None)
            self.points = min(
                max(_STATES_CHARTED // math.prod(system.state_shape), PICTURES), POINTS
            )
            rivals = {
                "always": always_transmit(system),
                "pre-identification": pre_identification(system),
            }
        self._references = {name: self._figures(policy) for name, policy in rivals.items()}
        if not getattr(self._best, "no_optimum", None):
            self._references["optimal"] = self._best
        self._writers = {
            name: SummaryWriter(folder / name, purge_step=learner.steps + 1, flush_secs=2)
            for name in ("agent", *self._references, *lines)
        }
        self._agent, self._gap = self._writers["agent"], f"1_score/{self._kind}_gap_percent"
        learner.model.set_logger(Logger(None, [_Forwarding(self._agent)]))
        if learner.steps == 0:
            self._introduce(record)

    def _figures(self, policy: Any, *, rough: bool = False) -> Any:
        if isinstance(policy, Policy):
            return measure(policy)
        if rough:
            return sample(
                Setup(policy.fleet), policy, _WORK // len(policy.fleet.devices), 0, runs=2
            )
        return sample(Setup(policy.fleet), policy, None, 0)

    def _introduce(self, record: Mapping[str, Any]) -> None:
        """The custom charts, and the run's settings."""
        tags = {"Average TAoI": _TAOI, f"Gap, {self._kind} (%)": self._gap, "Duty cycle": _DUTY}
        tags |= {"Average cost, with energy": _COST} if self._system.energy_price else {}
        tags |= {"Thresholds": _THRESHOLDS} if self._kind == "exact" else {}
        learning = {"Own estimate of the average": f"{_LEARNING}/own_average", "Loss": "train/loss"}
        title = f"Agent and {self._best.reference[0]} ({self._system.objective})"
        self._agent.add_custom_scalars(
            {
                heading: {name: ["Multiline", [f"^{tag}"]] for name, tag in charts.items()}
                for heading, charts in {title: tags, "Learning": learning}.items()
            }
        )
        values = {"algorithm": record["algorithm"], "seed": record["seed"]}
        values |= record["settings"] | record["scenario"]
        values = {k: json.dumps(v) if isinstance(v, list) else v for k, v in values.items()}
        for summary in hparams(values, {self._gap: 0, _TAOI: 0}):
            self._agent._get_file_writer().add_summary(summary)
        rows = "\n".join(f"| {name} | {value} |" for name, value in values.items())
        self._agent.add_text("4_hyperparameters", f"| name | value |\n|-|-|\n{rows}", 0)

    def _log_scores(self, name: str, result: Any, step: int) -> None:
        writer, policy = self._writers[name], getattr(result, "policy", None)
        writer.add_scalar(_TAOI, result.average_taoi, step)
        writer.add_scalar(_DUTY, result.duty_cycle, step)
        if self._system.energy_price:
            writer.add_scalar(_COST, result.average_cost, step)
        if name in ("agent", "optimal") and isinstance(policy, Policy):
            for suffix, ages in {
                "": policy.thresholds,
                "_link_down": policy.thresholds_link_down,
            }.items():
                for signal, age in enumerate(ages or ()):  # "never" is drawn just above the cap
                    tag = f"{_THRESHOLDS}_signal_{signal}{suffix}"
                    writer.add_scalar(tag, age or policy.scenario.max_age + 1, step)

    def _log_learning(self, step: int) -> None:
        """The learner's own estimates, and Stable-Baselines3's curves."""
        learner = self._learner
        for name, value in {**learner.estimates(), "environment_steps": learner.envs.steps}.items():
            self._agent.add_scalar(f"{_LEARNING}/{name}", value, step)
        curves = learner.envs.episode_means()
        if isinstance(policy := learner.model.policy, EpsilonGreedyPolicy):
            curves["rollout/exploration_rate"] = policy.epsilon
        for name, value in curves.items():
            learner.model.logger.record(name, value)
        learner.model.dump_logs()

    def log(self, reached: Result, *, draw: bool) -> str:
        """Chart the policy, and return how it does."""
        step, policy, best = reached.steps, reached.policy, self._best
        result = network = self._figures(policy, rough=self._learner.done < 1)
        if reached.network_policy is not policy:
            network = self._figures(reached.network_policy)
        for name, scored in {"agent": result, **self._references}.items():
            self._log_scores(name, scored, step)
        gap, network_gap = (each.average_cost / best.reference[1] - 1 for each in (result, network))
        self._agent.add_scalar(self._gap, 100 * gap, step)
        self._agent.add_scalar(_NETWORK_GAP, 100 * network_gap, step)
        if "lower-bound" in self._writers:
            self._writers["lower-bound"].add_scalar(_TAOI, best.lower_bound, step)
        if "limit" in self._writers:
            self._writers["limit"].add_scalar(_DUTY, self._system.duty_cycle, step)
            self._writers["optimal"].add_scalar(f"{_LEARNING}/price", best.shadow_price, step)
        self._log_learning(step)
        if draw and isinstance(policy, Policy):
            figure = policy_maps({"agent": policy, "optimal": best.policy}, columns=1)
            self._agent.add_figure("2_policy/agent_and_optimum", figure, step, close=False)
        elif draw:
            figure = priority_curves({"agent": policy, "index": best.index}, result.average_taoi)
            self._agent.add_figure("2_policy/agent_and_index", figure, step, close=False)
        over = ", over the limit" * (not getattr(result, "keeps_limit", True))
        return f"{self._kind} gap to the {best.reference[0]} {gap:z.2%}{over}"

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
