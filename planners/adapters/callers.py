"""One way to call whatever people bring as a policy, for one device or for a fleet.

A subclass only reads the answers: `DeviceCaller` as probabilities, `FleetCaller` as choices.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.adapters.inputs import input_steps
from taoi_gym import InputError

_USUAL = ("deterministic", "episode_start", "action_masks")


def _keywords_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the observation, with "**" for any keyword."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (ValueError, TypeError):
        return {}
    return {"**" if p.kind is p.VAR_KEYWORD else p.name: p for p in parameters}


def numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value.tolist() if hasattr(value, "detach") else value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "biuf" else None


def unbound(policy: Any) -> Any:
    """`model.predict` stands for the model, which also shows what it observes."""
    if getattr(policy, "__name__", None) == "predict":
        policy = getattr(policy, "__self__", policy)
    if isinstance(policy, type):
        raise InputError(f"{policy.__name__} is a class; pass an instance of it")
    return policy


class Caller:
    """Gives a policy the inputs and the arguments that it expects, and carries its state."""

    def __init__(
        self,
        view: Any,
        policy: Any,
        function: Any,
        *,
        deterministic: bool,
        scaled: bool | None = None,
        transform: Any = None,
        memory: bool = False,
    ) -> None:
        """`function` is how `policy` is called. `deterministic` is passed on if it takes that."""
        if memory not in (False, True):
            raise InputError(f"memory must be True or False, not {memory!r}")
        if not callable(function):
            raise InputError(
                f"a policy needs a predict method or must be a function, not {policy!r:.60}"
            )
        self.policy, self.memory = policy, memory
        self._function, self._keywords = function, _keywords_of(function)
        self._fixed = (
            {"deterministic": True} if deterministic and self._takes("deterministic") else {}
        )
        self._takes_state = "state" in self._keywords or (
            "**" in self._keywords and bool(self._fixed)
        )
        self._steps = input_steps(view, policy, scaled, transform)
        self._shape = getattr(getattr(policy, "observation_space", None), "shape", None)

    def _takes(self, name: str) -> bool:
        return name in self._keywords or "**" in self._keywords

    def _inputs(self, observations: np.ndarray) -> Any:
        inputs: Any = observations.copy()
        for step in self._steps:
            inputs = step(inputs)
        if self._shape is not None and (shape := np.shape(inputs[0])) != self._shape:
            raise InputError(
                f"the policy observes shape {self._shape}, not {shape} as here; transform= takes "
                "a function from one raw observation to its input"
            )
        return inputs

    def _options(self, state: Any, starts: np.ndarray) -> dict[str, Any]:
        known, options = self._keywords, dict[str, Any](self._fixed)
        forwards = "**" in known and (state is not None or (self.memory and bool(self._fixed)))
        required = "state" in known and known["state"].default is inspect.Parameter.empty
        if forwards or required or ("state" in known and state is not None):
            options["state"] = state
        if forwards or "episode_start" in known:
            options["episode_start"] = starts
        return options

    def _may_take(self, value: Any) -> bool:
        """Whether a parameter that we never fill looks made for this value."""
        defaults = [p.default for name, p in self._keywords.items() if name not in _USUAL]
        return any(default is None or type(default) is type(value) for default in defaults)

    def _split(self, result: Any) -> tuple[Any, Any]:
        """The answer in a result, and the state to give back."""
        if not isinstance(result, tuple) or not result:
            return result, None
        answer, state = result[0], result[1] if len(result) == 2 else None
        if self._takes_state:
            return answer, state
        recurrent = isinstance(state, tuple) and any(getattr(s, "ndim", 0) > 1 for s in state)
        if state is not None and (recurrent or self.memory or self._may_take(state)):
            raise InputError(
                "the policy returns a state that it cannot be given back; name its parameter for "
                "that `state`, or pass a recurrent model itself"
            )
        return answer, None
