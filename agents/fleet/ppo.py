"""PPO on the steps of TAoIFleet-v0.

The actor gives each device a priority and a claim, and the logits are the scores of a `Ranking`,
with 0 for staying idle. The critic averages a value and some features over the devices, and a
second network adds what their mix is worth. Devices in the same state are worked out only once.
"""

from typing import Any

import numpy as np
import torch
from torch import nn

from agents.fleet.policy import GAIN, Inputs, Shared
from agents.learner import network
from agents.ppo import PPO
from agents.settings import PPOSettings
from taoi_gym.files.storage import Arrays
from taoi_gym.files.torch_state import module_arrays
from taoi_gym.fleets import sampling
from taoi_gym.fleets.keywords import FleetSetup
from taoi_gym.fleets.observations import places
from taoi_gym.sampling.links import longest_step

#: Of each device, for the critic's second network.
_FEATURES = 8
#: The logit of a device that is sending.
_MASKED = -1e4


class FleetLearner(PPO):
    def __init__(self, setup: FleetSetup, settings: PPOSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self.fleet, self._tables, self._inputs = (
            setup.scenario,
            setup.tables(),
            Inputs(setup.scenario),
        )
        self._rows = torch.from_numpy(self._inputs.rows)
        #: The values that a device's `sending` can have.
        self._stages = 1 + max(map(longest_step, self.fleet.kinds))
        #: The size of a state's value.
        self._unit = self._inputs.scale**2 / 4
        self.states = sampling.start(self._tables, settings.envs, self.rng)
        self._start_model(self._rows.shape[1], seed)

    def _build(self, inputs: int) -> None:
        width = self.settings.width
        self.actor, self.each = network(inputs, width, 2), network(inputs + 3, width, 1 + _FEATURES)
        self.mix = network(_FEATURES, width, 1)
        last: Any = self.each[-1]
        last.reset_parameters()  # features that all start at 0 would never come to differ
        self.model = nn.ModuleDict({"actor": self.actor, "each": self.each, "mix": self.mix})

    def _observe(self) -> np.ndarray:
        """By [environment, device], one number for its state."""
        where = places(self._inputs.layout, self.states)
        return where * self._stages + self.states[..., sampling.SENDING]

    def _distinct(self, seen: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The inputs and `sending` of the states that occur, and which of them each device is
        in."""
        states, which = seen.unique(return_inverse=True)
        return self._rows[states // self._stages], states % self._stages, which

    def _log_chances(
        self, rows: torch.Tensor, sending: torch.Tensor, which: torch.Tensor
    ) -> torch.Tensor:
        priorities, claims = self.actor(rows).unbind(dim=1)
        claims = claims * (GAIN / max(which.shape[1] - 1, 1))
        own = (GAIN * (priorities + rows[:, 0]) + claims).masked_fill(sending > 0, _MASKED)
        scores = own.take(which) - claims.take(which).sum(dim=1, keepdim=True)
        return nn.functional.pad(scores, (1, 0)).log_softmax(dim=1)

    def _values(
        self, rows: torch.Tensor, sending: torch.Tensor, which: torch.Tensor
    ) -> torch.Tensor:
        more = rows[:, 0].exp() / 2, (sending > 0) * 2.0 - 1, sending / self._stages * 2
        each = self.each(torch.cat([rows, torch.stack(more, dim=1)], dim=1))
        means = nn.functional.embedding_bag(which, each, mode="mean")
        return means[:, 0] + self.mix(means[:, 1:])[:, 0]

    def _judge(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        distinct = self._distinct(inputs)
        return self._log_chances(*distinct), self._values(*distinct)

    @torch.no_grad()
    def _collect(self) -> tuple[tuple[np.ndarray, ...], float]:
        """A rollout, and its ρ."""
        seen, steps = [self._observe()], []
        for _ in range(self.settings.rollout):
            log_chances = self._log_chances(*self._distinct(torch.from_numpy(seen[-1]))).numpy()
            below = np.exp(log_chances).cumsum(axis=1)
            actions = (below < self.rng.random((len(below), 1)) * below[:, -1:]).sum(axis=1)
            costs, slots = sampling.act(self._tables, self.states, actions, self.rng)
            steps.append((actions, log_chances[np.arange(len(below)), actions], costs, slots))
            seen.append(self._observe())
        actions, log_chances, costs, slots = map(np.array, zip(*steps, strict=True))
        inputs = np.array(seen)
        distinct = self._distinct(torch.from_numpy(inputs).flatten(0, 1))
        values = self._values(*distinct).numpy().reshape(inputs.shape[:2])
        # The ρ at which the critic's errors average 0. Unlike cost/slots, it allows for where the
        # rollout starts and ends.
        average = (costs.sum() - self._unit * (values[-1] - values[0]).sum()) / max(slots.sum(), 1)
        rewards = (average * slots - costs) / self._unit
        advantages = self._advantages(rewards, values, np.ones_like(rewards))
        return (inputs[:-1], actions, log_chances, advantages, advantages + values[:-1]), average

    def iterate(self) -> None:
        rollout, average = self._collect()
        self._update(*rollout)
        self.metrics["own_average"] = float(average)
        self.steps += self.settings.envs * self.settings.rollout

    def policy(self) -> Shared:
        return Shared(self.fleet, module_arrays(self.actor))

    def state(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {"envs": self.states[..., : sampling.TOTALS]}

    def restore(self, header: dict[str, Any], arrays: Arrays) -> None:
        self.states[..., : sampling.TOTALS] = arrays["envs"]
