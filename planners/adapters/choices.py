"""Read a policy's answers for a fleet, as choices of a device."""

import warnings
from typing import Any

import numpy as np

from planners.adapters.callers import Caller, unbound
from taoi_gym import Fleet, InputError
from taoi_gym.env_base import as_action
from taoi_gym.fleets.observations import masks, observe
from taoi_gym.keywords import Setup


class FleetCaller(Caller):
    """It chooses as a `Schedule` does, for one fleet at a time."""

    def __init__(self, setup: Setup[Fleet], policy: Any, **how: Any) -> None:
        if hasattr(policy := unbound(policy), "transmit_probability"):
            raise InputError("this policy is for one device, and cannot schedule a fleet")
        transform, space = how.get("transform"), getattr(policy, "observation_space", None)
        if callable(transform) and how.get("scaled") is None and space == setup.view.scaled_space:
            how["scaled"] = True
            if not hasattr(getattr(transform, "__self__", None), "observation_space"):
                warnings.warn(
                    "on a fleet, this model's transform gets the observations of for_learning. "
                    "Give scaled=True if that is meant, or scaled=False for raw ones",
                    stacklevel=4,
                )
        function = getattr(policy, "predict", policy)
        super().__init__(setup.view, policy, function, deterministic=True, **how)
        self._choices = self._masked = 0

    @property
    def problems(self) -> list[str]:
        if not self._masked:
            return []
        return [
            f"{self._masked:,} of the policy's {self._choices:,} choices were of a device that was "
            "sending, and so left the free channels idle"
        ]

    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        """`memory` is None at a run's start, and later holds the policy's own state."""
        size, allowed, starts = states.shape[1], masks(states[0]), np.array([memory is None])
        offered = {"episode_start": starts, "action_masks": allowed.copy()}
        options = self._options(memory and memory[0], starts)
        options |= {name: value for name, value in offered.items() if self._takes(name)}
        answer, state = self._split(self._function(self._inputs(observe(states))[0], **options))
        action = as_action(answer, size, f"an integer from 0 to {size}")
        self._choices += 1
        self._masked += not allowed[action]
        return np.array([action]), [state]
