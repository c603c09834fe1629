"""The one description of a system, shared by environments, planners, flags and files."""

import copy
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from taoi_gym.errors import InputError, check_keywords, choice, number, positive, spelled, whole
from taoi_gym.scenes import Scene, grid_of
from taoi_gym.transmissions import sending

Objective = Literal["per-slot", "per-decision"]
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)

MAX_AGE = 1_000_000
MAX_LEVELS = 256
MAX_RETRIES = 1000
#: Of packets · (retries + 1): the ways in which a frame can be under way.
MAX_PROGRESS = 1_000_000
MAX_STATES = 32_000_000
MIN_SUCCESS = 1e-100
MAX_RUN = 1e9
#: In a scene with memory: of the signal levels, and with retries of levels · (packets + retries).
MAX_SCENE_LEVELS, MAX_SCENE_OUTCOMES = 16, 256

ERROR_RATES = ("false_positive", "false_negative")
DISTRIBUTIONS = ("signal_if_absent", "signal_if_target")

_Class = TypeVar("_Class", bound=type)


class _NotGiven(float):
    """A default error rate, which other ways to describe the signal may replace."""


class _DefaultCap(int):
    """A `max_age` that nobody chose, which a fit may raise. A scenario notes that, and keeps a
    plain int: NumPy would widen float32 arrays for any subclass."""


_DEFAULT_RATE = _NotGiven(0.4)


def documented(default: object, text: str) -> Any:
    """A dataclass field with the help text of its flag."""
    return dataclasses.field(default=default, metadata={"help": text})


def fields_given(options: object) -> dict[str, Any]:
    """The fields of a dataclass of options that are neither None nor False."""
    return {k: v for k, v in vars(options).items() if v is not None and v is not False}


def _suggesting(cls: _Class) -> _Class:
    """Answer a misspelled keyword, or one of the paper's symbols, with the field that was meant."""
    generated = cls.__init__  # type: ignore[misc]

    @functools.wraps(generated)
    def checked(self: object, *arguments: Any, **fields: Any) -> None:
        check_keywords(fields, FIELDS)
        generated(self, *arguments, **fields)

    cls.__init__ = checked  # type: ignore[misc]
    return cls


@_suggesting
@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """One device, with its classifier and its link. It is immutable, and checked when it is made.

    Describe the classifier's signal either by two error rates, or by two distributions over its
    levels. With distributions, the error rates are None. See docs/model.md for the mathematics.

    Example:
        >>> Scenario(packets=10, target_prob=0.8).replace(energy_price=5).extensions
        ('energy_price',)
    """

    packets: int = documented(4, "Packets in a frame, T_u; each takes one slot")
    target_prob: float = documented(0.5, "Probability q that a fresh frame shows the target")
    packet_success: float = documented(
        0.98, "Probability p_u that a packet arrives while the link is up"
    )
    false_positive: float | None = documented(
        _DEFAULT_RATE, "Probability p_A of signal 1 without a target"
    )
    false_negative: float | None = documented(
        _DEFAULT_RATE, "Probability p_B of signal 0 on a target"
    )
    max_age: int = documented(_DefaultCap(500), "Cap on TAoI, in slots")
    objective: Objective = documented("per-slot", "Average TAoI over slots, or over decisions")
    signal_if_absent: Sequence[float] | None = documented(
        None, "Probability of each level without a target"
    )
    signal_if_target: Sequence[float] | None = documented(
        None, "Probability of each level on a target"
    )
    energy_price: float = documented(0.0, "Cost of each slot spent transmitting")
    duty_cycle: float | None = documented(
        None, "Largest long-run share of slots spent transmitting"
    )
    link_fail: float | None = documented(None, "Probability in each slot that the link goes down")
    link_recover: float | None = documented(
        None, "Probability in each slot that the link comes back up"
    )
    retries: int | None = documented(
        None, "Send up to this many lost packets again, and give the frame up at the next loss"
    )
    target_run: float | None = documented(None, "Mean number of slots that a target stays")
    signal_hold: float | None = documented(
        None, "Probability that the signal repeats the last slot's while the truth is the same"
    )
    weight: float = documented(1.0, "In a fleet, how much this device's TAoI counts")

    def __post_init__(self) -> None:
        choice("objective", self.objective, OBJECTIVES)
        self._set("packets", whole("packets", self.packets, 1, MAX_AGE))
        self._set("_default_cap", isinstance(self.max_age, _DefaultCap))
        self._set("max_age", whole("max_age", self.max_age, 1, MAX_AGE))
        if self.max_age < self.packets:
            raise InputError(f"max_age={self.max_age} must be at least packets={self.packets}")
        self._set("energy_price", number("energy_price", self.energy_price, 0, 1e12))
        self._set("weight", number("weight", positive("weight", self.weight), 1e-100, 1e100))
        for name in ("target_prob", "packet_success"):
            self._set(name, number(name, getattr(self, name), 0, 1))
        for name in ("duty_cycle", "link_fail", "link_recover", "signal_hold"):
            if getattr(self, name) is not None:
                self._set(name, number(name, getattr(self, name), 0, 1))
        if (self.link_fail is None) != (self.link_recover is None):
            raise InputError("a bursty link needs both link_fail and link_recover")
        self._check_retries()
        self._check_signal()
        self._check_success_is_possible()
        self._check_scene()
        if (states := math.prod(self.state_shape)) > MAX_STATES:
            raise InputError(
                f"the scenario has {states:,} states and the limit is {MAX_STATES:,}; "
                f"lower max_age to {self.packets - 1 + most_ages(self):,}, or have fewer levels"
            )

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_retries(self) -> None:
        if self.retries is not None:
            self._set("retries", whole("retries", self.retries, 0, MAX_RETRIES))
            if self.packets * (self.retries + 1) > MAX_PROGRESS:
                raise InputError(
                    f"packets * (retries + 1) may be at most {MAX_PROGRESS:,}, not "
                    f"{self.packets * (self.retries + 1):,}"
                )

    def _check_signal(self) -> None:
        given = self.given_signal_fields
        if not set(given) & set(DISTRIBUTIONS):
            for name in ERROR_RATES:
                value = getattr(self, name)
                self._set(name, number(name, value, 0, 1) if name in given else _DEFAULT_RATE)
            return
        if given != DISTRIBUTIONS:
            raise InputError(
                "give either the error rates, or both signal_if_absent and signal_if_target; "
                f"got {' and '.join(given)}"
            )
        for rate, name in zip(ERROR_RATES, DISTRIBUTIONS, strict=True):
            self._set(rate, None)
            self._set(name, _distribution(name, getattr(self, name)))
        if len(self.signal_if_target or ()) != self.levels:
            raise InputError("signal_if_absent and signal_if_target must have the same length")

    def _check_scene(self) -> None:
        share = self.target_prob
        if self.target_run is not None:
            if share == 1:
                raise InputError(
                    "with target_prob=1 a target never leaves, so no target_run is possible; "
                    "leave it out, or lower target_prob"
                )
            self._set("target_run", run := number("target_run", self.target_run))
            if not shortest_run(share) * (1 - 1e-9) <= run <= MAX_RUN or run < 1:
                raise InputError(
                    f"with target_prob={share:g}, target_run must be from "
                    f"{shortest_run(share):.10g} to {MAX_RUN:g} slots, not {run:g}: a run and a "
                    f"gap each last at least a slot. Independent frames have {1 / (1 - share):.6g}"
                )
        if self.signal_hold == share == 1:
            raise InputError("with signal_hold=1 and target_prob=1 the signal never changes")
        if self.has_memory and self.levels > MAX_SCENE_LEVELS:
            raise InputError(
                f"a scene with memory may have {MAX_SCENE_LEVELS} signal levels, not {self.levels}"
            )
        if self.has_memory and (size := self.levels * len(step_lengths(self))) > MAX_SCENE_OUTCOMES:
            raise InputError(
                "in a scene with memory, signal levels * (packets + retries) may be at most "
                f"{MAX_SCENE_OUTCOMES}, not {size:,}; count packets in larger units"
            )

    def _check_success_is_possible(self) -> None:
        stays_up = (1 - (self.link_fail or 0)) ** (self.packets - 1)
        arrives = self.packet_success**self.packets * stays_up
        if self.retries and self.target_prob * arrives < MIN_SUCCESS:
            arrives = max(sum(c for c, _, ok, _ in sending(self, up) if ok) for up in (0, 1))
        causes = {
            "target_prob=0": self.target_prob == 0,
            "packet_success=0": self.packet_success == 0,
            "duty_cycle=0": self.duty_cycle == 0,
            "link_recover=0 (the link stays down)": self.link_recover == 0 and self.link_fail != 0,
            f"link_fail={self.link_fail} (the link is never up for a whole frame)": (
                arrives == stays_up == 0
            ),
            f"target_prob times a frame's probability to arrive below {MIN_SUCCESS:g}": (
                self.target_prob * arrives < MIN_SUCCESS
            ),
        }
        for cause, applies in causes.items():
            if applies:
                raise InputError(f"no transmission can succeed with {cause}")

    @property
    def given_signal_fields(self) -> tuple[str, ...]:
        """Which of the error rates and distributions were set, rather than left at defaults."""
        values = {name: getattr(self, name) for name in ERROR_RATES + DISTRIBUTIONS}
        return tuple(k for k, v in values.items() if not (v is None or isinstance(v, _NotGiven)))

    @property
    def levels(self) -> int:
        """The number of values that the signal takes."""
        return 2 if self.signal_if_absent is None else len(self.signal_if_absent)

    @property
    def bursty(self) -> bool:
        return self.link_fail is not None

    @property
    def has_memory(self) -> bool:
        """Whether a frame may depend on the last one, so that the receiver keeps a belief."""
        return self.target_run is not None or bool(self.signal_hold)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """Ages (from `packets` to `max_age`), link states (0 down, last up), signal levels and, in
        a scene with memory, beliefs."""
        shape = self.max_age - self.packets + 1, 1 + self.bursty, self.levels
        return (*shape, grid_of(scene_of(self)).beliefs.shape[1]) if self.has_memory else shape

    @property
    def signal_probabilities(self) -> np.ndarray:
        """The probability of each signal level: row 0 without a target, row 1 with one."""
        positive, negative = self.false_positive, self.false_negative
        if positive is None or negative is None:
            rows = np.array([self.signal_if_absent, self.signal_if_target])
            return rows / rows.sum(axis=1, keepdims=True)
        return np.array([[1 - positive, positive], [negative, 1 - negative]], dtype=float)

    @property
    def extensions(self) -> tuple[str, ...]:
        """What this scenario uses that the paper's model lacks."""
        used = {
            f"{self.levels} signal levels": self.levels != 2,
            "energy_price": self.energy_price > 0,
            "duty_cycle": self.duty_cycle is not None and self.duty_cycle < 1,
            "a bursty link": self.bursty,
            "retries": self.retries is not None,
            "a scene with memory": self.has_memory,
        }
        return tuple(name for name, in_use in used.items() if in_use)

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with changes. New error rates replace distributions, and the other way round."""
        check_keywords(changes, FIELDS)
        unset = [name for name in ERROR_RATES if changes.get(name) is None]
        if self.signal_if_absent is not None and len(unset) == 1:
            warnings.warn(
                f"an error rate replaces the {self.levels} signal levels, and {spelled(unset[0])} "
                "takes its default; give both rates",
                stacklevel=2,
            )
        for new, old in ((ERROR_RATES, DISTRIBUTIONS), (DISTRIBUTIONS, ERROR_RATES)):
            if any(changes.get(name) is not None for name in new):
                changes = dict.fromkeys(old) | changes
        cap = self.max_age if cap_is_given(self) else _DefaultCap(self.max_age)
        changes.setdefault("max_age", cap)
        return with_file_tables(dataclasses.replace(self, **changes), file_tables(self))

    def to_dict(self) -> dict[str, Any]:
        """Every field that is set, as JSON values; `Scenario(**result)` is equal to this."""
        plain: dict[type, type] = {tuple: list, _NotGiven: float}
        values = {name: getattr(self, name) for name in FIELDS}
        values["weight"] = None if self.weight == 1 else self.weight
        return {k: plain.get(type(v), type(v))(v) for k, v in values.items() if v is not None}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Scenario":
        """Like `Scenario(**values)`, with a suggestion for a misspelled key."""
        return cls(**{choice("scenario field", key, FIELDS): v for key, v in values.items()})

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{k}={v!r}' for k, v in self.to_dict().items())})"


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


def refuse_fleet(system: object) -> None:
    if hasattr(system, "channels"):
        raise InputError(
            "this takes one device, not a fleet. A fleet goes to TAoIFleet-v0, solve, simulate, "
            "compare, sweep and the training of PPO"
        )


def check_scenario(scenario: object) -> None:
    refuse_fleet(scenario)
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a taoi_gym.Scenario, not {scenario!r}")


def cap_is_given(scenario: Scenario) -> bool:
    return not getattr(scenario, "_default_cap", False)


def with_default_cap(scenario: Scenario, max_age: int) -> Scenario:
    """With a `max_age` that counts as nobody's choice, and so may be raised."""
    return scenario.replace(max_age=_DefaultCap(max_age))


def file_tables(scenario: object) -> Mapping[str, Any]:
    """The tables [deployment] and [fit] of the file that a scenario came from. They play no part in
    the model, nor in equality, and travel with the scenario so that an export cannot lose them."""
    return getattr(scenario, "_file_tables", {})


def with_file_tables(scenario: Scenario, tables: Mapping[str, Any]) -> Scenario:
    if (kept := {name: table for name, table in tables.items() if table}) != file_tables(scenario):
        (scenario := copy.copy(scenario))._set("_file_tables", kept)
    return scenario


def rough_cycle(scenario: Scenario) -> float:
    """The slots between successes, rather too many than too few."""
    fail, recover = scenario.link_fail or 0, scenario.link_recover or 1
    arrives = (scenario.packet_success * (1 - fail)) ** scenario.packets
    sending = scenario.packets / max(scenario.target_prob * arrives, MIN_SUCCESS)
    paced = sending / (scenario.duty_cycle or 1) + math.sqrt(2 * scenario.energy_price * sending)
    return paced + 1 / scene_of(scenario).appear + fail / recover / (fail + recover)


def shortest_run(target_prob: float) -> float:
    return max(target_prob / (1 - target_prob), 1)


def most_ages(scenario: Scenario) -> int:
    return MAX_STATES // math.prod(scenario.state_shape[1:])


def step_lengths(scenario: Scenario) -> tuple[int, ...]:
    """The slots that a step can take."""
    if scenario.retries is None:
        return 1, scenario.packets
    return tuple(range(1, scenario.packets + scenario.retries + 1))


def scene_of(scenario: Scenario) -> Scene:
    share, run = scenario.target_prob, scenario.target_run
    appear, leave = (share, 1 - share) if run is None else (share / (1 - share) / run, 1 / run)
    signals = tuple(map(tuple, scenario.signal_probabilities.tolist()))
    return Scene(share, min(appear, 1), leave, scenario.signal_hold or 0.0, signals)


def without_memory(scenario: Scenario) -> Scenario:
    return scenario.replace(target_run=None, signal_hold=None)


def _distribution(name: str, values: object) -> tuple[float, ...]:
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping):
        raise InputError(f"{name} must be a list of probabilities, not {values!r}")
    probs = tuple(number(f"each entry of {name}", value, 0, 1) for value in values)
    whole(f"the length of {name}", len(probs), 2, MAX_LEVELS)
    if abs(math.fsum(probs) - 1) > 1e-6:
        raise InputError(f"{name} must sum to 1, not {math.fsum(probs):.9g}")
    return probs


def signal_fields(counts: np.ndarray) -> dict[str, Any]:
    """The scenario fields that counts of each level (row 0 without a target, 1 with) measure."""
    shares = counts / counts.sum(axis=1, keepdims=True)
    if shares.shape[1] == 2:
        return {"false_positive": float(shares[0, 1]), "false_negative": float(shares[1, 0])}
    return dict(zip(DISTRIBUTIONS, shares.tolist(), strict=True))
