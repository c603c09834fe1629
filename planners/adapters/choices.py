"""Read a policy's answers for a fleet, as choices of a device.

An answer is an action, a priority for each of the N devices, or the N + 1 actions' probabilities.
"""

import math
import warnings
from numbers import Integral
from typing import Any

import numpy as np

from planners.adapters.callers import Caller, numbers, unbound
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
        self._choices = self._masked = self._sums_to_one = 0
        self._takes_masks, self._takes_start = map(self._takes, ("action_masks", "episode_start"))
        #: Draws the actions of a policy that returns probabilities.
        self.rng = np.random.default_rng(0)

    @property
    def problems(self) -> list[str]:
        found = [
            f"{self._masked:,} of the policy's {self._choices:,} choices were of a device that was "
            "sending, and so left the free channels idle"
        ] * bool(self._masked)
        return found + [
            "the policy's values for the devices always sum to 1, yet they count as priorities, of "
            "which the highest wins. If they are probabilities, put that of staying idle in front"
        ] * bool(self._sums_to_one == self._choices > 0)

    def _from_priorities(self, values: np.ndarray, allowed: np.ndarray) -> int:
        if math.isnan(total := sum(values.tolist())) and np.isnan(values).any():
            raise InputError(f"the policy gave device {np.isnan(values).argmax()} the priority NaN")
        self._sums_to_one += abs(total - 1) < 1e-6 and 0 <= values.min() <= values.max() < 1
        free = np.where(allowed[1:], values, -np.inf)
        return int(best) + 1 if free[best := free.argmax()] > -np.inf else 0

    def _from_probabilities(self, values: np.ndarray, allowed: np.ndarray) -> int:
        """Those of the devices that are sending go to the other actions, in proportion."""
        if not (values.min() >= 0 and abs(values.sum() - 1) < 1e-3):
            raise InputError(
                f"the policy returned {len(values)} values, which must be the probabilities of "
                f"staying idle and of each device, but they are {values.round(3).tolist()!s:.80}"
            )
        totals = np.cumsum(values * allowed)
        return int(totals.searchsorted(self.rng.random() * totals[-1], "right")) % len(totals)

    def _action(self, answer: Any, allowed: np.ndarray) -> int:
        size, values = len(allowed) - 1, None if isinstance(answer, Integral) else numbers(answer)
        if values is not None and values.size == size + 1:
            return self._from_probabilities(values.ravel().astype(float), allowed)
        # A whole number for one device is an action.
        if values is not None and values.size == size and (size > 1 or _is_priority(values)):
            return self._from_priorities(values.ravel().astype(float), allowed)
        expected = f"an integer from 0 to {size}, {size} priorities, or {size + 1} probabilities"
        return as_action(answer, size, expected)

    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        """`memory` is None at a run's start, and later holds the policy's own state."""
        allowed, starts = masks(states[0]), np.array([memory is None])
        options = self._options(memory and memory[0], starts)
        options |= {"episode_start": starts} if self._takes_start else {}
        options |= {"action_masks": allowed.copy()} if self._takes_masks else {}
        result = self._function(self._inputs(observe(states))[0], **options)
        if isinstance(result, tuple) and len(result) > 2 and all(map(np.isscalar, result)):
            result = list(result)
        elif isinstance(result, tuple) and len(result) == 2 and not self._takes_state:
            if len(allowed) <= 3 and all(isinstance(x, float | np.floating) for x in result):
                result = list(result)
        answer, state = self._split(result)
        action = self._action(answer, allowed)
        self._choices += 1
        self._masked += not allowed[action]
        return np.array([action]), [state]


def _is_priority(value: np.ndarray) -> bool:
    return value.ndim > 0 and value.dtype.kind == "f" and value.item() != 0
