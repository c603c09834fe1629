"""Read a policy's answers for one device, as probabilities of transmitting."""

from typing import Any

import numpy as np

from planners.adapters.callers import Caller, numbers, unbound
from planners.policies import Policy
from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.keywords import Setup
from taoi_gym.observations import View
from taoi_gym.scenario import without_memory

_SB3 = ("stable_baselines3", "sb3_contrib")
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


def _is_distribution(pair: np.ndarray) -> bool:
    return bool(pair.min() >= 0 and abs(pair.sum() - 1) < 1e-3)


class DeviceCaller(Caller):
    def __init__(self, setup: Setup[Scenario], policy: Any, **how: Any) -> None:
        """A `Policy` gets the belief even if it is hidden, since the history determines it."""
        self.scenario, policy = setup.scenario, unbound(policy)
        if hasattr(policy, "fleet"):
            raise InputError(
                "this policy schedules a fleet, and the scenario has one device; give a fleet, or "
                f"the agent's own, as {spelled('scenario')}"
            )
        self.hide_belief = setup.hide_belief and not isinstance(policy, Policy)
        view = _view_of_table(policy, self.scenario) if isinstance(policy, Policy) else setup.view
        predict = getattr(policy, "predict", None)
        tabular = is_table(policy) or (
            hasattr(policy, "transmit_probability")
            and not isinstance(policy, Policy)
            and not (predict and how.get("memory"))
        )
        function = policy.transmit_probability if tabular else predict or policy
        super().__init__(view, policy, function, deterministic=function == predict, **how)
        self._width, self._float_pairs = len(view.columns), set[bool]()
        self._batched = tabular or any(c.__module__.startswith(_SB3) for c in type(policy).__mro__)
        from_sb3 = (getattr(predict, "__module__", None) or "").startswith(_SB3)
        #: Whether all its memory is sure to be in the `state` that it returns. Then it needs no
        #: search for other memory, and can take several runs at once.
        self.transparent = (from_sb3 or is_table(policy)) and how.get("transform") is None

    def _as_pair(self, result: Any) -> np.ndarray | None:
        """The probabilities of (wait, transmit), if a tuple holds those and not (action, state)."""
        if not (isinstance(result, tuple) and len(result) == 2):
            return None
        (first, second), takes_state = map(numbers, result), self._takes_state
        if first is not None and second is not None and first.size == second.size == 1:
            pair = np.array([first.item(), second.item()], float)
            if first.dtype.kind == "f" and 0 <= pair.min() <= pair.max() <= 1:
                self._float_pairs.add(probs := _is_distribution(pair))
                whole = pair[0] in (0, 1)
                if probs and not takes_state and len(self._float_pairs) == 1:
                    return pair
                unclear = (probs and not whole) if takes_state else True in self._float_pairs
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
        return None

    def _ask_one(self, given: Any, state: Any, starts: np.ndarray) -> tuple[float, Any]:
        result = self._function(given, **self._options(state, starts))
        pair = self._as_pair(result)
        answer, state = self._split(result) if pair is None else (pair, None)
        if isinstance(answer, int | float | np.number | np.bool_):
            return float(answer), state
        value = numbers(answer)
        if value is None or not (value.size == 1 or (value.size == 2 and _is_distribution(value))):
            raise InputError(f"the policy returned {result!r}; {_EXPECTED}")
        return float(value.ravel()[-1]), state

    def _ask_all(self, inputs: Any, state: Any, starts: np.ndarray) -> tuple[np.ndarray, Any]:
        result = self._function(np.asarray(inputs), **self._options(state, starts))
        answer, state = result if isinstance(result, tuple) else (result, None)
        values = numbers(answer)
        if values is None or values.size != len(starts):
            raise InputError(
                f"the policy returned {answer!r:.80} for {len(starts)} observations; expected an "
                "action or a probability of transmitting for each"
            )
        return values.astype(float).ravel(), state

    def __call__(
        self, observations: np.ndarray, state: Any = None, start: bool = False
    ) -> tuple[np.ndarray, Any]:
        """The probabilities for a batch, and the new state. Only a `transparent` policy keeps a
        state for more than one row."""
        inputs = self._inputs(observations[:, : self._width])
        if self._batched:
            probs, after = self._ask_all(inputs, state, np.full(len(inputs), start))
        else:
            answers = [self._ask_one(row, state, np.array([start])) for row in inputs]
            probs, after = np.array([prob for prob, _ in answers]), answers[-1][1]
        if not (valid := (probs >= 0) & (probs <= 1)).all():
            wrong = valid.argmin()
            raise InputError(
                f"the policy returned {probs[wrong]:g} for the observation "
                f"{observations[wrong].tolist()}; {_EXPECTED}"
            )
        return probs, after
