"""One way to call whatever people bring as a policy, and to read what it returns."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.adapters.inputs import input_steps
from planners.policies import Policy
from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.observations import View
from taoi_gym.scenario import check_scenario, without_memory

_SB3 = ("stable_baselines3", "sb3_contrib")
_USUAL = ("deterministic", "episode_start", "action_masks")
_EXPECTED = "expected 0, 1, the probability of transmitting, or those of (wait, transmit)"


def _view_of_table(policy: Policy, scenario: Scenario) -> View:
    """A table for independent frames runs on a scene too, and ignores the belief."""
    ours = View(scenario if policy.scenario.has_memory else without_memory(scenario))
    if (theirs := View(policy.scenario).words) != ours.words:
        raise InputError(f"the policy observes {theirs}, but this scenario has {ours.words}")
    return ours


def is_table(policy: Any) -> bool:
    """Whether `policy` acts as its table says. A subclass's own `predict` may not."""
    return isinstance(policy, Policy) and (
        type(policy).predict is Policy.predict or policy.randomised
    )


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value.tolist() if hasattr(value, "detach") else value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "biuf" else None


def _is_distribution(pair: np.ndarray) -> bool:
    return bool(pair.min() >= 0 and abs(pair.sum() - 1) < 1e-3)


def keywords_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the observation, with "**" for any keyword."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (ValueError, TypeError):
        return {}
    return {"**" if p.kind is p.VAR_KEYWORD else p.name: p for p in parameters}


class Caller:
    """Gives a policy the inputs that it expects, and returns its chances of transmitting."""

    def __init__(
        self,
        scenario: Scenario,
        policy: Any,
        *,
        scaled: bool | None = None,
        transform: Any = None,
        memory: bool = False,
        hide_belief: bool = False,
    ) -> None:
        """A `Policy` gets the belief even if it is hidden, since the history determines it."""
        check_scenario(scenario)
        if hasattr(policy, "fleet"):
            raise InputError(
                "this policy schedules a fleet, and the scenario has one device; give a fleet, or "
                f"the agent's own, as {spelled('scenario')}"
            )
        if memory not in (False, True):
            raise InputError(f"memory must be True or False, not {memory!r}")
        if getattr(policy, "__name__", None) == "predict":
            policy = getattr(policy, "__self__", policy)
        if isinstance(policy, type):
            raise InputError(f"{policy.__name__} is a class; pass an instance of it")
        self.scenario, self.policy, self.memory = scenario, policy, memory
        self.hide_belief = hide_belief and not isinstance(policy, Policy)
        view = View(scenario, self.hide_belief)
        if isinstance(policy, Policy):
            view = _view_of_table(policy, scenario)
        self._width = len(view.columns)
        predict = getattr(policy, "predict", None)
        from_sb3 = (getattr(predict, "__module__", None) or "").startswith(_SB3)
        tabular = is_table(policy) or (
            hasattr(policy, "transmit_probability")
            and not isinstance(policy, Policy)
            and not (predict and memory)
        )
        function = policy.transmit_probability if tabular else predict or policy
        if not callable(function):
            raise InputError(
                f"a policy needs a predict method or must be a function, not {policy!r:.60}"
            )
        self._function, self._keywords = function, keywords_of(function)
        self._batched = tabular or any(c.__module__.startswith(_SB3) for c in type(policy).__mro__)
        #: Whether all its memory is sure to be in the `state` that it returns. Then it needs no
        #: search for other memory, and can play several runs at once.
        self.transparent = (from_sb3 or is_table(policy)) and transform is None
        asks = "deterministic" in self._keywords or "**" in self._keywords
        self._fixed = {"deterministic": True} if asks and function == predict else {}
        self._steps = input_steps(view, policy, scaled, transform)
        self._shape = getattr(getattr(policy, "observation_space", None), "shape", None)
        self._float_pairs: set[bool] = set()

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
        """The answer and the state in a result. A pair of numbers may also be two chances."""
        if not isinstance(result, tuple) or not result:
            return result, None
        answer, state = result[0], result[1] if len(result) == 2 else None
        takes_state = "state" in self._keywords or ("**" in self._keywords and bool(self._fixed))
        first, second = _numbers(answer), _numbers(state)
        if first is not None and second is not None and first.size == second.size == 1:
            pair = np.array([first.item(), second.item()], float)
            if first.dtype.kind == "f" and 0 <= pair.min() <= pair.max() <= 1:
                self._float_pairs.add(chances := _is_distribution(pair))
                whole = pair[0] in (0, 1)
                if chances and not takes_state and len(self._float_pairs) == 1:
                    return pair, None
                unclear = (chances and not whole) if takes_state else True in self._float_pairs
                unclear |= not (takes_state or whole)
            else:
                unclear = not takes_state and pair.tolist() == [0, 1]
            if unclear:
                raise InputError(
                    f"the policy returned {result!r}, which could be (action, state) or the "
                    "probabilities of (wait, transmit); return the action or the probability of "
                    "transmitting alone, or the two probabilities as a list. A state comes back "
                    "in a parameter named `state`"
                )
        if takes_state:
            return answer, state
        recurrent = isinstance(state, tuple) and any(getattr(s, "ndim", 0) > 1 for s in state)
        if state is not None and (recurrent or self.memory or self._may_take(state)):
            raise InputError(
                "the policy returns a state that it cannot be given back; name its parameter for "
                "that `state`, or pass a recurrent model itself"
            )
        return answer, None

    def _ask_one(self, given: Any, state: Any, starts: np.ndarray) -> tuple[float, Any]:
        result = self._function(given, **self._options(state, starts))
        answer, state = self._split(result)
        if isinstance(answer, int | float | np.number | np.bool_):
            return float(answer), state
        value = _numbers(answer)
        if value is None or not (value.size == 1 or (value.size == 2 and _is_distribution(value))):
            raise InputError(f"the policy returned {result!r}; {_EXPECTED}")
        return float(value.ravel()[-1]), state

    def _ask_all(self, inputs: Any, state: Any, starts: np.ndarray) -> tuple[np.ndarray, Any]:
        result = self._function(np.asarray(inputs), **self._options(state, starts))
        answer, state = result if isinstance(result, tuple) else (result, None)
        values = _numbers(answer)
        if values is None or values.size != len(starts):
            raise InputError(
                f"the policy returned {answer!r:.80} for {len(starts)} observations; expected an "
                "action or a probability of transmitting for each"
            )
        return values.astype(float).ravel(), state

    def __call__(
        self, observations: np.ndarray, state: Any = None, start: bool = False
    ) -> tuple[np.ndarray, Any]:
        """The chances for a batch, and the new state. Only a `transparent` policy keeps a state
        for more than one row."""
        inputs: Any = observations[:, : self._width].copy()
        for step in self._steps:
            inputs = step(inputs)
        if self._shape is not None and (shape := np.shape(inputs[0])) != self._shape:
            raise InputError(
                f"the policy observes shape {self._shape}, not {shape} as here; transform= takes "
                "a function from one raw observation to its input"
            )
        if self._batched:
            chances, after = self._ask_all(inputs, state, np.full(len(inputs), start))
        else:
            answers = [self._ask_one(row, state, np.array([start])) for row in inputs]
            chances, after = np.array([chance for chance, _ in answers]), answers[-1][1]
        if not (valid := (chances >= 0) & (chances <= 1)).all():
            wrong = valid.argmin()
            raise InputError(
                f"the policy returned {chances[wrong]:g} for the observation "
                f"{observations[wrong].tolist()}; {_EXPECTED}"
            )
        return chances, after
