"""A run's TensorBoard charts. The optimum scores the agent here, and nothing flows back."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter, Logger
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from agents.algorithms import EpsilonGreedyPolicy
from agents.base import Learner
from agents.device import DeviceLearner
from agents.runs.agent import Result
from planners import Evaluation, always_transmit, pre_identification
from planners.charts import policy_maps
from planners.evaluation import measure
from planners.optimal import last_optimum
from planners.solution import reference_name
from taoi_gym import Scenario

#: Points on each curve at most, and pictures of the policy, in a whole run.
POINTS, PICTURES = 40, 3
#: In a whole run, so that a high cap does not slow training down.
_STATES_CHARTED = 2_500_000

TAOI = "1_score/average_taoi"
DUTY = "1_score/duty_cycle"
_GAP = "1_score/exact_gap_percent"
_NETWORK_GAP = "1_score/network_gap_percent"
_COST = "1_score/average_cost"
_THRESHOLDS = "2_policy/threshold"
_MAP = "2_policy/agent_and_optimum"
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
    """Writes one TensorBoard run for the agent and one for each reference, so charts share them."""

    def __init__(self, folder: Path, references: Iterable[str], learner: Learner) -> None:
        self._writers = {
            name: SummaryWriter(folder / name, purge_step=learner.steps + 1, flush_secs=2)
            for name in ("agent", *references)
        }
        self._agent, self._learner = self._writers["agent"], learner
        learner.model.set_logger(Logger(None, [_Forwarding(self._agent)]))

    def _introduce(
        self, record: Mapping[str, Any], title: str, tags: Mapping[str, str], gap: str
    ) -> None:
        """`tags` are those of the custom charts, by their titles."""
        charts = {name: ["Multiline", [f"^{tag}"]] for name, tag in tags.items()}
        learning = {
            "Own estimate of the average": ["Multiline", [f"^{_LEARNING}/own_average"]],
            "Loss": ["Multiline", ["^train/loss"]],
        }
        self._agent.add_custom_scalars({title: charts, "Learning": learning})
        values = {"algorithm": record["algorithm"], "seed": record["seed"]}
        values |= record["settings"] | record["scenario"]
        values = {k: json.dumps(v) if isinstance(v, list) else v for k, v in values.items()}
        for summary in hparams(values, {gap: 0, TAOI: 0}):
            self._agent._get_file_writer().add_summary(summary)
        rows = "\n".join(f"| {name} | {value} |" for name, value in values.items())
        self._agent.add_text("4_hyperparameters", f"| name | value |\n|-|-|\n{rows}", 0)

    def _log_learning(self, values: Mapping[str, float], step: int) -> None:
        """Chart `values`, and Stable-Baselines3's own curves."""
        learner = self._learner
        for name, value in {**values, "environment_steps": learner.envs.steps}.items():
            self._agent.add_scalar(f"{_LEARNING}/{name}", value, step)
        curves = learner.envs.episode_means()
        if isinstance(policy := learner.model.policy, EpsilonGreedyPolicy):
            curves["rollout/exploration_rate"] = policy.epsilon
        for name, value in curves.items():
            learner.model.logger.record(name, value)
        learner.model.dump_logs()

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


class DeviceDashboard(Dashboard):
    def __init__(
        self, folder: Path, scenario: Scenario, record: Mapping[str, Any], learner: DeviceLearner
    ) -> None:
        self._scenario, self._best = scenario, last_optimum(scenario)
        self.points = min(max(_STATES_CHARTED // math.prod(scenario.state_shape), PICTURES), POINTS)
        self._references: dict[str, Evaluation] = {
            "optimal": self._best,
            "always": measure(always_transmit(scenario)),
            "pre-identification": measure(pre_identification(scenario)),
        }
        names = [*self._references, *["limit"] * (scenario.duty_cycle is not None)]
        super().__init__(folder, names, learner)
        self._estimates = learner.estimates
        if learner.steps == 0:
            tags = {"Average TAoI": TAOI, "Exact gap (%)": _GAP, "Duty cycle": DUTY}
            tags |= {"Average cost, with energy": _COST} if scenario.energy_price else {}
            title = f"Agent and {reference_name(scenario)} ({scenario.objective})"
            self._introduce(record, title, tags | {"Thresholds": _THRESHOLDS}, _GAP)

    def _score(self, name: str, result: Evaluation, step: int) -> None:
        writer, policy = self._writers[name], result.policy
        writer.add_scalar(TAOI, result.average_taoi, step)
        writer.add_scalar(DUTY, result.duty_cycle, step)
        if self._scenario.energy_price:
            writer.add_scalar(_COST, result.average_cost, step)
        if name in ("agent", "optimal"):
            for suffix, ages in (
                ("", policy.thresholds),
                ("_link_down", policy.thresholds_link_down),
            ):
                for signal, age in enumerate(ages or ()):  # "never" is drawn just above the cap
                    tag = f"{_THRESHOLDS}_signal_{signal}{suffix}"
                    writer.add_scalar(tag, age or self._scenario.max_age + 1, step)

    def log(self, reached: Result, *, draw: bool) -> str:
        """Chart the policy, and return how it does."""
        step, policy = reached.steps, reached.policy
        result = measure(policy)
        for name, scored in {"agent": result, **self._references}.items():
            self._score(name, scored, step)
        gap = result.average_cost / self._best.average_cost - 1
        self._agent.add_scalar(_GAP, 100 * gap, step)
        network_gap = measure(reached.network_policy).average_cost / self._best.average_cost - 1
        self._agent.add_scalar(_NETWORK_GAP, 100 * network_gap, step)
        break_even, multiplier = self._estimates()
        own = {"own_average": break_even - multiplier * (self._scenario.duty_cycle or 0)}
        if (limit := self._scenario.duty_cycle) is not None:
            self._writers["limit"].add_scalar(DUTY, limit, step)
            self._writers["optimal"].add_scalar(f"{_LEARNING}/price", self._best.shadow_price, step)
            own["price"] = multiplier
        self._log_learning(own, step)
        if draw:
            figure = policy_maps({"agent": policy, "optimal": self._best.policy}, columns=1)
            self._agent.add_figure(_MAP, figure, step, close=False)
        return f"exact gap {gap:z.3%}" + ", over the limit" * (not result.keeps_limit)
