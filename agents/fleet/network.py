"""The networks that a fleet's devices share, as a policy class of Stable-Baselines3.

The actor gives each device a priority and a claim, and the logits are the scores of a `Ranking`,
with 0 for staying idle. The critic averages a value and some features over the devices, and a
second network turns the mean features into a correction. Devices in the same state are computed
only once.

A fleet's model.zip refers to `SharedPolicy` by its place in this module, which must not change.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from agents.fleet.policy import GAIN, Inputs
from taoi_gym import Fleet
from taoi_gym.fleets.observations import places, states_of
from taoi_gym.fleets.sampling import SENDING
from taoi_gym.sampling.links import longest_step

#: Of each device, for the critic's second network.
_FEATURES = 8
#: The logit of a device that is sending.
_MASKED = -1e4


class _Devices(NamedTuple):
    """The distinct states of the devices in a batch of observations."""

    inputs: torch.Tensor
    #: The share of its longest transmission that a device has begun; 0 if it is free.
    sending: torch.Tensor
    #: By [observation, device], which of those states it is in.
    which: torch.Tensor


class _DeviceInputs(BaseFeaturesExtractor):
    """From raw observations to `_Devices`. This is where the devices' parameters come in."""

    def __init__(self, observation_space: Box, fleet: dict[str, Any]) -> None:
        self._inputs = Inputs(system := Fleet.from_dict(fleet))
        super().__init__(observation_space, self._inputs.rows.shape[1])
        self._stages = 1 + max(map(longest_step, system.kinds))

    def forward(self, observations: torch.Tensor) -> _Devices:
        states = states_of(observations.cpu().numpy())
        codes = places(self._inputs.layout, states) * self._stages + states[..., SENDING]
        distinct, which = torch.from_numpy(codes).unique(return_inverse=True)
        rows, sending = np.divmod(distinct.numpy(), self._stages)
        parts = self._inputs.rows[rows], (sending / self._stages).astype(np.float32), which
        return _Devices(*(torch.as_tensor(part, device=observations.device) for part in parts))


def _network(inputs: int, width: int, outputs: int, *, zero: bool = True) -> nn.Sequential:
    """With `zero`, it starts with all its outputs at 0."""
    last = nn.Linear(width, outputs)
    for parameter in last.parameters() if zero else ():
        nn.init.zeros_(parameter)
    return nn.Sequential(
        nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), last
    )


class _SharedNetworks(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.actor, self.mix = _network(inputs, width, 2), _network(_FEATURES, width, 1)
        # Features that all started at 0 would never come to differ.
        self.each = _network(inputs + 3, width, 1 + _FEATURES, zero=False)

    def forward_actor(self, devices: _Devices) -> torch.Tensor:
        inputs, sending, which = devices
        priorities, claims = self.actor(inputs).unbind(dim=1)
        claims = claims * (GAIN / max(which.shape[1] - 1, 1))
        own = (GAIN * (priorities + inputs[:, 0]) + claims).masked_fill(sending > 0, _MASKED)
        scores = own.take(which) - claims.take(which).sum(dim=1, keepdim=True)
        return nn.functional.pad(scores, (1, 0))

    def forward_critic(self, devices: _Devices) -> torch.Tensor:
        inputs, sending, which = devices
        more = inputs[:, 0].exp() / 2, (sending > 0) * 2.0 - 1, 2 * sending
        each = self.each(torch.cat([inputs, torch.stack(more, dim=1)], dim=1))
        means = nn.functional.embedding_bag(which, each, mode="mean")
        return means[:, :1] + self.mix(means[:, 1:])

    def forward(self, devices: _Devices) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(devices), self.forward_critic(devices)


class SharedPolicy(ActorCriticPolicy):
    """It takes the raw observations of `fleet`, which is given as by `Fleet.to_dict`."""

    def __init__(self, *arguments: Any, fleet: dict[str, Any], **keywords: Any) -> None:
        keywords |= {
            "features_extractor_class": _DeviceInputs,
            "features_extractor_kwargs": {"fleet": fleet},
        }
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Any) -> None:
        """The usual last layers would give each device weights of its own."""
        policy: Any = self
        policy.mlp_extractor = _SharedNetworks(self.features_dim, policy.net_arch[0])
        policy.action_net = policy.value_net = nn.Identity()
        self.optimizer = policy.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )
