"""Other people's policies for a fleet, which are called step by step."""

from typing import Any

import numpy as np

from planners.adapters.callers import keywords_of
from planners.fleet.schedules import Schedule
from taoi_gym import Fleet, InputError
from taoi_gym.env import as_action
from taoi_gym.fleets.fleet import size_in_words
from taoi_gym.fleets.observations import FleetView, masks, observe


class InOrder:
    """Gives an object with `predict`, or a function, each observation of one run after another."""

    def __init__(self, fleet: Fleet, policy: Any, scaled: bool | None, transform: Any) -> None:
        self._function, self._view = getattr(policy, "predict", policy), FleetView(fleet)
        if isinstance(policy, type) or not callable(self._function):
            raise InputError(
                f"a policy needs a predict method or must be a function, not {policy!r:.60}"
            )
        if hasattr(policy, "transmit_probability"):
            raise InputError("this policy is for one device, and cannot schedule a fleet")
        if hasattr(transform, "normalize_obs"):
            transform = transform.normalize_obs
        elif transform is None and (
            own := getattr(policy, "get_vec_normalize_env", lambda: None)()
        ):
            transform = own.normalize_obs
        if not (transform is None or callable(transform)):
            raise InputError("for a fleet, transform must be a function or a VecNormalize")
        space = getattr(policy, "observation_space", None)
        self._scaled = space == self._view.scaled_space if scaled is None else scaled
        expected = self._view.scaled_space if self._scaled else self._view.space
        if space is not None and transform is None and space != expected:
            raise InputError(
                f"the policy's observation_space is not that of these {size_in_words(fleet)}; if "
                "it was trained on changed observations, pass the change as transform"
            )
        self._transform, self._known = transform, keywords_of(self._function)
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
        seen, size, allowed = observe(states[0]), states.shape[1], masks(states[0])
        seen = self._view.scale(seen) if self._scaled else seen
        offered = {
            "deterministic": True,
            "episode_start": np.array([memory is None]),
            "action_masks": allowed.copy(),
        }
        needs_state = (
            "state" in self._known and self._known["state"].default is self._known["state"].empty
        )
        if needs_state or (memory and memory[0] is not None):
            offered["state"] = memory and memory[0]
        options = {k: v for k, v in offered.items() if self._known.keys() & {k, "**"}}
        result = self._function(self._transform(seen) if self._transform else seen, **options)
        action, state = result if isinstance(result, tuple) else (result, None)
        action = as_action(action, size, f"an integer from 0 to {size}")
        self._choices += 1
        self._masked += not allowed[action]
        return np.array([action]), [state]


def ready(
    fleet: Fleet, policy: Any, *, scaled: bool | None = None, transform: Any = None
) -> Schedule | InOrder:
    """A trained agent is read anew for another fleet. A planner's policy suits only its own."""
    if not isinstance(policy, Schedule):
        return InOrder(fleet, policy, scaled, transform)
    if policy.fleet != fleet and not hasattr(policy, "for_fleet"):
        raise InputError(f"the policy was planned for another fleet, {policy.fleet}")
    policy = policy.for_fleet(fleet) if policy.fleet != fleet else policy  # type: ignore[attr-defined]
    return (
        policy if type(policy).predict is Schedule.predict else InOrder(fleet, policy, False, None)
    )
