"""Flags that several commands share."""

import dataclasses
import math
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.files.scenarios import scenario_names
from taoi_gym.keywords import Setup, make_setup
from taoi_gym.scenario import FIELDS, fields_given, with_default_cap
from taoi_lab.commands.terminal import say, stages
from taoi_lab.device.deployment import (
    BUDGETS,
    SAFEGUARDS,
    Deployment,
    check_packets,
    has_budget,
    legal_duty_cycle,
    with_radio,
)
from taoi_lab.logs.reading import Logs
from taoi_lab.scenario_files import ScenarioFile, for_one_device, read_system

SEVERAL = "VALUE [VALUE ...]"
_SLOW_SCENE = 30_000_000


def option(text: str, metavar: str | None = None, default: object = None) -> Any:
    """A flag's help. A flag that is None until given can still show what then applies."""
    hint = "" if default is None else f"(default: {default})"
    return tyro.conf.arg(help=text, metavar=metavar, help_behavior_hint=hint)


def optional_flags(source: type, several: Sequence[str] = (), without: Sequence[str] = ()) -> Any:
    """A flag for each field of a dataclass, None unless given. Those in `several` take many."""
    hints, fields = typing.get_type_hints(source), list[Any]()
    for field in (f for f in dataclasses.fields(source) if f.name not in without):
        many = field.name in several
        kind: Any = list[str] if many else field.metadata.get("flag", hints[field.name])
        if kind is bool:  # a switch
            switch = Annotated[bool, option(field.metadata["help"])]
            fields.append((field.name, switch, dataclasses.field(default=False)))
            continue
        flag = option(field.metadata["help"], SEVERAL if many else None, field.default)
        fields.append((field.name, Annotated[kind | None, flag], dataclasses.field(default=None)))
    return dataclasses.make_dataclass(f"{source.__name__}Flags", fields, namespace={"__doc__": " "})


def scenario_groups(several: Sequence[str] = ()) -> tuple[Any, Any]:
    """The flags of the paper's model, and those of the extensions."""
    last = FIELDS.index("objective") + 1
    paper, beyond = (
        optional_flags(Scenario, several, n) for n in (FIELDS[last:], (*FIELDS[:last], "weight"))
    )
    beyond.__doc__ = "Beyond the paper; each is off by default."
    return paper, beyond


if TYPE_CHECKING:
    PaperFlags = Any
    ExtensionFlags = Any
    LogFlags = Any
    DeploymentFlags = Any
    UnitFlags = Any
else:
    PaperFlags, ExtensionFlags = scenario_groups()
    LogFlags = optional_flags(Logs, without=["targets"])  # which images have too
    LogFlags.__doc__ = "Where the logs are, and how to read them."
    DeploymentFlags = optional_flags(Deployment)
    DeploymentFlags.__doc__ = (
        "Real units, an energy budget, and the safeguards of a deployed policy."
    )
    UnitFlags = optional_flags(Deployment, without=SAFEGUARDS)
    UnitFlags.__doc__ = "Real units, and an energy budget."

ScenarioSource = Annotated[
    str | None,
    option(
        f"A TOML file, an agent's run, or one of {', '.join(scenario_names())}. Other flags "
        "override it",
        "FILE|NAME",
    ),
]
Json = Annotated[bool, option("Print one JSON object, and nothing else, on standard output")]
Deadline = Annotated[
    int | None, option("Also report the share of time in which TAoI exceeds this", "SLOTS")
]
Workers = Annotated[int | None, option("Processes on this machine", default="one for each core")]
Scheduler = Annotated[str | None, option("Run on this Dask cluster instead", "ADDRESS")]
Resume = Annotated[bool, option("Continue the run in --out, with its settings, or start it")]
Overwrite = Annotated[bool, option("Replace the run in --out")]
Targets = Annotated[
    list[str] | None, option("Classes that are targets", "CLASS [CLASS ...]", "vehicles")
]
IMAGES_HELP = "CIFAR-10 (downloaded if missing), or a folder with a subfolder for each class"


@dataclass
class ImageFlags:
    """Real images in place of error rates."""

    images: Annotated[Path | None, option(IMAGES_HELP, "ROOT")] = None
    classifier: Annotated[str | None, option("A weights file or its run", "FILE|NAME", "lenet")] = (
        None
    )
    targets: Targets = None
    signal_levels: Annotated[int | None, option("Bin scores into this many levels")] = None
    cutoff: Annotated[
        float | None, option("Lowest score that counts as a detection", default=0.5)
    ] = None

    def keywords(self) -> dict[str, Any]:
        if self.images is not None and self.classifier is None:
            say("The classifier is the shipped LeNet, which finds CIFAR-10's vehicles.")
        return fields_given(self)


@dataclass
class ScenarioFlags:
    """The paper's model."""

    source: Annotated[ScenarioSource, tyro.conf.arg(name="scenario")] = None
    paper: Annotated[PaperFlags, tyro.conf.arg(name="")] = dataclasses.field(
        default_factory=PaperFlags
    )
    extension: ExtensionFlags = dataclasses.field(default_factory=ExtensionFlags)

    @property
    def fields(self) -> dict[str, Any]:
        return fields_given(self.paper) | fields_given(self.extension)

    @cached_property
    def content(self) -> ScenarioFile | Fleet:
        return ScenarioFile(Scenario()) if self.source is None else read_system(self.source)

    def read(self, deployment: Any = None, *, refitting: bool = False) -> ScenarioFile:
        """The file, if any, with these flags applied, and those of a `deployment`."""
        file, fields = for_one_device(self.source, self.content), self.fields
        changes, scenario = fields_given(deployment) if deployment else {}, file.scenario
        if "energy_price" in fields:
            if budgets := changes.keys() & BUDGETS:
                raise InputError(
                    f"{spelled(budgets.pop())} sets the price, so leave --energy-price out"
                )
            changes |= dict.fromkeys(BUDGETS)
        elif changes.keys() & BUDGETS:  # a new budget replaces the file's
            changes = dict.fromkeys(BUDGETS) | changes
        deployed = dataclasses.replace(file.deployment, **changes)
        if (
            file.fit.keys() - {"score_edges"}
            and not refitting
            and file.deployment.slot not in (None, deployed.slot)
        ):
            raise InputError(
                f"{self.source} was fitted with slots of {file.deployment.slot:.6g} s, and these "
                f"flags make them {deployed.slot:.6g} s; give them to `taoi fit` instead"
            )
        check_packets(deployed, fields.get("packets"))
        if scenario.duty_cycle == legal_duty_cycle(file.deployment):  # the flags may change that
            scenario = scenario.replace(duty_cycle=None)
        if has_budget(deployed) and (fields or changes or refitting):  # its price is found anew
            scenario = scenario.replace(energy_price=0)
            scenario = with_default_cap(scenario, scenario.max_age) if file.fit else scenario
        return ScenarioFile(with_radio(deployed, scenario.replace(**fields)), file.fit, deployed)


@dataclass
class SetupFlags:
    scenario: ScenarioFlags
    image: ImageFlags

    def file(self) -> ScenarioFile:
        return self.scenario.read(getattr(self, "deployment", None))

    def setup(self) -> Setup:
        setup = make_setup((file := self.file()).scenario, **self.image.keywords())
        scenario, states = setup.scenario, math.prod(setup.scenario.state_shape)
        if scenario.has_memory and states * (10 if scenario.duty_cycle else 1) > _SLOW_SCENE:
            say(f"The scene has {states:,} states, so planning may take a minute or more.")
        if has_budget(file.deployment):  # after any images have given the error rates
            with stages("Finding the energy price"):
                scenario = dataclasses.replace(file, scenario=scenario).priced().scenario
        return dataclasses.replace(setup, scenario=scenario)


DEVICES_HELP = "Number of devices: copies of one scenario, or a fleet resized in proportion"
CHANNELS_HELP = "Channels that the devices share"


@dataclass
class FleetFlags:
    """Many devices on shared channels. The scenario's flags then apply to every device."""

    devices: Annotated[int | None, option(DEVICES_HELP)] = None
    channels: Annotated[int | None, option(CHANNELS_HELP, default=1)] = None


@dataclass
class SystemFlags(SetupFlags):
    """For a command that takes one device or a fleet."""

    fleet: FleetFlags

    def setup(self) -> Setup:
        content, sizes = self.scenario.content, fields_given(self.fleet)
        if not (sizes or isinstance(content, Fleet)):
            return super().setup()
        for group in (getattr(self, name, None) for name in ("replay", "deployment")):
            if names := group and [*fields_given(group)]:
                raise InputError(
                    f"a fleet does not cover {spelled(names[0])}, which is for one device"
                )
        base = content if isinstance(content, Fleet) else self.file().scenario
        return make_setup(base, **sizes, **self.scenario.fields, **self.image.keywords())
