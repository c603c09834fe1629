"""The one description of a fleet, shared by its environment, planners, flags and files."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from taoi_gym.display import wording
from taoi_gym.errors import InputError, check_keywords, choice, whole
from taoi_gym.scenario import FIELDS, MAX_STATES, Scenario

MAX_DEVICES, MAX_KINDS = 100_000, 1000
#: What a fleet has beyond its devices' fields.
SIZES = ("devices", "channels")
_KINDS_TOLD = 4


@dataclass(frozen=True, repr=False)
class Fleet:
    """Independent devices that share some channels, and one receiver that schedules them.

    The objective is TAoI per slot, averaged over the devices by their `weight`. See docs/fleets.md.

    Args:
        devices: A `Scenario` for each device.
        channels: How many devices can transmit at once.

    Example:
        >>> fleet = Fleet([Scenario(weight=3), Scenario(packets=8)], channels=1)
        >>> len(fleet.replace(devices=10, channels=2).devices)
        10
    """

    devices: Sequence[Scenario]
    channels: int = 1

    #: What a fleet does not cover has its default, so code for either system can read it.
    objective: ClassVar[str] = "per-slot"
    energy_price: ClassVar[float] = 0.0
    duty_cycle: ClassVar[None] = None
    has_memory: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if isinstance(self.devices, str | Mapping) or not isinstance(self.devices, Iterable):
            raise InputError(
                f"devices must be a list of taoi_gym.Scenario, not {self.devices!r:.60}"
            )
        object.__setattr__(self, "devices", tuple(self.devices))
        object.__setattr__(self, "channels", whole("channels", self.channels, 1, MAX_DEVICES))
        whole("the number of devices", len(self.devices), 1, MAX_DEVICES)
        for device, _ in self.groups:
            _check_device(device)
        if len(self.kinds) > MAX_KINDS:
            raise InputError(
                f"a fleet may have {MAX_KINDS:,} kinds of device, not {len(self.kinds):,}; round "
                "their fields, so that more are alike"
            )
        if (states := sum(math.prod(kind.state_shape) for kind in self.kinds)) > MAX_STATES:
            raise InputError(
                f"the kinds of device have {states:,} states and the limit is {MAX_STATES:,}; "
                "lower max_age"
            )

    @cached_property
    def groups(self) -> tuple[tuple[Scenario, int], ...]:
        """Each run of equal devices, with its length."""
        return tuple((device, len(list(run))) for device, run in itertools.groupby(self.devices))

    @cached_property
    def kinds(self) -> tuple[Scenario, ...]:
        """The devices that differ, in the order in which they first appear."""
        return tuple(dict.fromkeys(device for device, _ in self.groups))

    def __hash__(self) -> int:
        return hash((self.groups, self.channels))

    def replace(self, **changes: Any) -> "Fleet":
        """A copy with changes. A `Scenario` field applies to every device, and a number for
        `devices` gives this many, in the same proportions."""
        check_keywords(changes, (*SIZES, *FIELDS))
        devices, channels = (changes.pop(name, getattr(self, name)) for name in SIZES)
        if not isinstance(devices, Iterable) or isinstance(devices, str):
            devices = _resized(self, whole("devices", devices, 1, MAX_DEVICES))
        fleet = Fleet(devices, channels)
        if not changes:
            return fleet
        return with_kinds(fleet, [kind.replace(**changes) for kind in fleet.kinds])

    def to_dict(self) -> dict[str, Any]:
        """As JSON values, in the form of a fleet's file."""
        tables = [{"count": count} | device.to_dict() for device, count in self.groups]
        return {"channels": self.channels, "devices": tables}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Fleet":
        """Scenario fields beside `channels` hold for each device that does not set its own."""
        shared = {choice("fleet field", key, (*SIZES, *FIELDS)): v for key, v in values.items()}
        tables, channels = shared.pop("devices", None), shared.pop("channels", 1)
        devices: list[Scenario] = []
        if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
            raise InputError(
                "a fleet needs a [[devices]] table, in double brackets, for each kind of device, "
                "with lines such as `count = 10` and `packets = 4`"
            )
        for place, table in enumerate(tables, 1):
            try:
                if "channels" in table:
                    raise InputError("channels belongs above the first [[devices]]")
                own = {choice("device field", k, ("count", *FIELDS)): v for k, v in table.items()}
                count = whole("count", own.pop("count", 1), 1, MAX_DEVICES)
                _check_device(device := Scenario(**shared | own))
            except InputError as error:
                raise InputError(f"[[devices]] table {place}: {error}") from None
            whole("the number of devices", len(devices) + count, 1, MAX_DEVICES)
            devices += [device] * count
        return cls(devices, channels)

    def __repr__(self) -> str:
        return f"<Fleet: {describe(self)}>"


def _check_device(device: object) -> None:
    if not isinstance(device, Scenario):
        raise InputError(f"each device must be a taoi_gym.Scenario, not {device!r:.60}")
    uncovered = {
        "objective=per-decision": device.objective != "per-slot",
        "energy_price": device.energy_price > 0,
        "duty_cycle": (device.duty_cycle or 1) < 1,
        "a scene with memory (target_run, signal_hold)": device.has_memory,
    }
    if used := [name for name, in_use in uncovered.items() if in_use]:
        raise InputError(
            f"a fleet does not cover {' or '.join(used)}. Its objective is TAoI per slot, and its "
            "devices may have signal levels, bursty links and retries"
        )


def _resized(fleet: Fleet, size: int) -> list[Scenario]:
    """By Sainte-Laguë's rule, under which a larger fleet holds each smaller one."""
    counts = [count for _, count in fleet.groups]
    turns = [(np.arange(size * count // sum(counts) + 2) + 0.5) / count for count in counts]
    owners = np.repeat(np.arange(len(counts)), [*map(len, turns)])
    chosen = owners[np.argsort(np.concatenate(turns), kind="stable")[:size]]
    return [fleet.groups[group][0] for group in np.sort(chosen)]


def kind_of(system: Scenario | Fleet) -> np.ndarray:
    """By device, its place in `kinds`."""
    if isinstance(system, Scenario):
        return np.zeros(1, int)
    places = {kind: place for place, kind in enumerate(system.kinds)}
    devices, counts = zip(*system.groups, strict=True)
    return np.repeat([places[device] for device in devices], counts)


def weights_of(system: Scenario | Fleet) -> np.ndarray:
    """By device, its weight as a multiple of the mean weight."""
    weights = np.array([kind.weight for kind in kinds_and_counts(system)[0]])[kind_of(system)]
    return weights / weights.mean()


def age_factors(fleet: Fleet) -> np.ndarray:
    """By kind, the factor by which a good scheduler keeps it fresher than the average device. Ages
    end up about inversely proportional to the square roots of the weights."""
    roots = np.sqrt([kind.weight for kind in fleet.kinds])
    return roots / roots[kind_of(fleet)].mean()


def kinds_and_counts(system: Scenario | Fleet) -> tuple[Sequence[Scenario], np.ndarray]:
    return [system] if isinstance(system, Scenario) else system.kinds, np.bincount(kind_of(system))


def with_kinds(system: Scenario | Fleet, kinds: Sequence[Scenario]) -> Any:
    if isinstance(system, Scenario):
        return kinds[0]
    return Fleet([kinds[place] for place in kind_of(system)], system.channels)


def usable_channels(fleet: Fleet) -> int:
    return min(fleet.channels, len(fleet.devices))


def system_from_dict(values: Mapping[str, Any]) -> Scenario | Fleet:
    return (Fleet if values.keys() & {*SIZES, "device", "channel"} else Scenario).from_dict(values)


def with_fields(system: Scenario | Fleet, **changes: Any) -> Scenario | Fleet:
    """`replace`, by which a size also turns one device into a fleet of its kind."""
    if isinstance(system, Scenario) and changes.keys() & SIZES:
        sizes = {name: changes.pop(name) for name in SIZES if name in changes}
        return Fleet([system.replace(**changes)]).replace(**sizes, **changes)
    return system.replace(**changes)


def size_in_words(fleet: Fleet) -> str:
    counts = {"device": len(fleet.devices), "channel": fleet.channels}
    return " on ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())


def describe(fleet: Scenario | Fleet) -> str:
    if isinstance(fleet, Scenario):
        return wording.scenario(fleet)
    told = [
        f"{count:,} × ({wording.scenario(kind).replace(', objective=per-slot', '')})"
        for kind, count in zip(fleet.kinds[:_KINDS_TOLD], np.bincount(kind_of(fleet)), strict=False)
    ]
    more = len(fleet.kinds) - len(told)
    return f"{size_in_words(fleet)}: {', '.join(told)}" + f", and {more:,} more kinds" * (more > 0)


def kind_means(fleet: Scenario | Fleet, values: np.ndarray) -> np.ndarray:
    """From a value for each device, the mean for each kind."""
    return np.bincount(kind_of(fleet), values) / np.bincount(kind_of(fleet))
