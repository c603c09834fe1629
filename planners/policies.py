"""Policies with SB3's `predict`, and the two baselines."""

import io
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from taoi_gym import InputError, Scenario
from taoi_gym.errors import whole
from taoi_gym.observations import beliefs, contexts, locate
from taoi_gym.scenario import scene_of
from taoi_gym.scenes import grid_of

Thresholds = tuple[int | None, ...]


def with_belief(table: np.ndarray) -> np.ndarray:
    """By [age, link, signal, belief], with one belief if it has no such axis."""
    return table.reshape(*table.shape[:3], -1)


class Policy:
    """The probability of transmitting in each state, with Stable-Baselines3's `predict`.

    Args:
        scenario: The device that the policy is for.
        table: The probabilities by [age − packets, link, signal]. The link's index is 0 for down
            and 1 for up, or only 0 without a bursty link. A scene with memory adds an index into
            `beliefs`, and a table without that ignores the belief. An age outside the table acts
            like the nearest one in it.

    Example:
        >>> policy = Policy.from_thresholds(Scenario(), [None, 6])
        >>> policy.predict([[5, 1], [6, 1], [99, 0]])[0].tolist()
        [0, 1, 0]
    """

    def __init__(self, scenario: Scenario, table: ArrayLike) -> None:
        self.scenario = scenario
        self.table = np.ascontiguousarray(table, dtype=float)
        if scenario.has_memory and self.table.shape == scenario.state_shape[:3]:
            self.table = with_belief(self.table).repeat(scenario.state_shape[3], axis=3)
        if self.table.shape != scenario.state_shape:
            raise InputError(
                f"the table must have shape {scenario.state_shape}: {self.table.shape}"
            )
        if not (self.table.min() >= 0 and self.table.max() <= 1):
            raise InputError("the table must hold probabilities from 0 to 1")

    @classmethod
    def from_thresholds(cls, scenario: Scenario, thresholds: Sequence[int | None]) -> "Policy":
        """Transmit from each signal's threshold age on. None means never."""
        if len(thresholds) != scenario.levels:
            raise InputError(f"give one threshold for each of the {scenario.levels} signals")
        table = np.zeros(scenario.state_shape)
        for signal, age in enumerate(thresholds):
            if age is not None:
                table[max(whole("a threshold", age, 0) - scenario.packets, 0) :, :, signal] = 1
        return Policy(scenario, table)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def seed(self, seed: int | None) -> None:
        """Seed the draws of a randomised policy. They start from seed 0."""
        self._rng = np.random.default_rng(seed)

    def transmit_probability(self, observation: ArrayLike) -> np.ndarray:
        return self.table[locate(self.scenario, observation)]

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """Actions for one observation or a batch, as in Stable-Baselines3.

        A randomised policy draws its action even if `deterministic`: its duty cycle depends on it.
        """
        prob = self.transmit_probability(observation)
        return np.asarray(self._rng.random(np.shape(prob)) < prob, dtype=np.int64), None

    def _first_ages(self, link: int) -> Thresholds:
        scenario = self.scenario
        settled = grid_of(scene_of(scenario)).settled if scenario.has_memory else 0
        sends = with_belief(self.table)[:, link, np.arange(scenario.levels), settled].T > 0
        return tuple(int(s.argmax()) + self.scenario.packets if s.any() else None for s in sends)

    @property
    def thresholds(self) -> Thresholds:
        """For each signal, the first age that may transmit while the link is up (or None). In a
        scene, that is at the belief which a long run of the signal leads to."""
        return self._first_ages(-1)

    @property
    def thresholds_link_down(self) -> Thresholds | None:
        """The same after a slot in which a bursty link was down."""
        return self._first_ages(0) if self.scenario.bursty else None

    @property
    def randomised(self) -> bool:
        return bool(((self.table > 0) & (self.table < 1)).any())

    @property
    def beliefs(self) -> np.ndarray | None:
        """In a scene with memory, by [signal, index], the beliefs that the receiver can hold."""
        return beliefs(self.scenario).astype(np.float32) if self.scenario.has_memory else None

    def spans(self, link: int, signal: int, belief: int | None = None) -> list[tuple[int, float]]:
        """Each age at which the transmit probability changes, with the probability from then on.

        `belief` is an index, and is needed where it matters.
        """
        columns = with_belief(self.table)[:, link, signal]
        if belief is None and heeds_belief(columns):
            raise InputError("this rule depends on the belief; give its index in policy.beliefs")
        column = columns[:, belief or 0]
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        return [(int(start) + self.scenario.packets, float(column[start])) for start in starts]

    def _repr_png_(self) -> bytes:
        from planners.charts import policy_maps  # loads matplotlib

        picture = io.BytesIO()
        policy_maps({type(self).__name__: self}).savefig(picture, format="png", dpi=110)
        return picture.getvalue()

    def __repr__(self) -> str:
        rules = "; ".join(f"{k.lower()}: {v}" for k, v in rules_in_words(self).items())
        return f"<{type(self).__name__}: {rules}>"


def _rule(spans: list[tuple[int, float]]) -> str:
    if not any(prob for _, prob in spans):
        return "never transmit"
    words = {0.0: "wait", 1.0: "transmit"}
    steps = [
        words.get(prob, f"transmit with probability {min(prob, 0.9999):.4g}") + f" from age {age}"
        for age, prob in spans[spans[0][1] == 0 :]
    ]
    return ", ".join(
        steps if len(steps) <= 4 else [*steps[:3], f"and {len(steps) - 3} more changes"]
    )


def heeds_belief(table: np.ndarray) -> bool:
    """Whether a table, or a part of one, changes along its last axis."""
    return bool((table != table[..., :1]).any())


def _in_words(policy: Policy, link: int, signal: int) -> str:
    """A rule that depends on the belief is described at a few ages."""
    scenario, columns = policy.scenario, with_belief(policy.table)[:, link, signal]
    if not heeds_belief(columns):
        return _rule(policy.spans(link, signal))
    first, grid = int(columns.any(axis=1).argmax()) + scenario.packets, beliefs(scenario)[signal]
    told: dict[str, int] = {}
    for age in (first, 10 * first, 100 * first):
        sends = columns[min(age, scenario.max_age) - scenario.packets] > 0
        words = "any" if sends.all() else f"{grid[sends.argmax()]:.2g}" if sends.any() else "none"
        if age < scenario.max_age or not told:
            told.setdefault(words, age)
    steps = ", ".join(f"{words} at age {age}" for words, age in told.items())
    return f"least belief that transmits: {steps}"


def rules_in_words(policy: Policy) -> dict[str, str]:
    link_up_first = sorted(contexts(policy.scenario), key=lambda c: -c.parts.get("link", 0))
    return {f"Signal {c.words}": _in_words(policy, *c.place) for c in link_up_first}


def says_target(scenario: Scenario) -> np.ndarray:
    """The classifier's verdict for each level: 1 of two, or else likelier with a target."""
    if_absent, if_target = scenario.signal_probabilities
    return np.array([False, True]) if scenario.levels == 2 else if_target > if_absent


def always_transmit(scenario: Scenario) -> Policy:
    """The baseline that transmits every frame.

    Args:
        scenario: The device.

    Returns:
        The policy.

    Example:
        >>> always_transmit(Scenario()).thresholds
        (4, 4)
    """
    return Policy(scenario, np.ones(scenario.state_shape))


def pre_identification(scenario: Scenario) -> Policy:
    """The paper's baseline that transmits whenever the classifier detects the target.

    With more than two signal levels, a level is a detection if it is likelier with a target.

    Args:
        scenario: The device.

    Returns:
        The policy.

    Example:
        >>> pre_identification(Scenario()).thresholds
        (None, 4)
    """
    return Policy(scenario, np.broadcast_to(says_target(scenario), scenario.state_shape[:3]))
