"""What all the environments share: a scenario that can be read and replaced, and rendering."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from taoi_gym.errors import InputError, choice
from taoi_gym.keywords import Setup, Source, make_setup
from taoi_gym.scenario import Scenario, refuse_fleet

if TYPE_CHECKING:
    from taoi_gym.display.rendering import Screen


class HasScenario:
    metadata: dict[str, Any]
    render_mode: str | None

    def _configure(self, setup: Setup, render_mode: str | None) -> None:
        modes = self.metadata["render_modes"]
        self.render_mode = render_mode and choice("render_mode", render_mode, modes)
        self.setup, self.horizon = setup, setup.horizon
        setup.warn_of_belief()

    def _carry_over(self, setup: Setup) -> None:
        """Go on under `setup` from the present state, which is that of `self.setup`."""
        raise NotImplementedError

    @property
    def view(self) -> Any:
        return self.setup.view

    @property
    def scenario(self) -> Any:
        """The `Scenario` or the `Fleet`. A new one applies from the next step on, and must keep
        the observation space."""
        return self.setup.scenario

    @scenario.setter
    def scenario(self, scenario: Source) -> None:
        self._carry_over(setup := self.setup.with_scenario(scenario))
        self.setup = setup


class SingleEnv(HasScenario, gym.Env[np.ndarray, int]):
    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}
    _renderer: "Screen | None"

    def render(self) -> Any:
        if self._renderer is None:
            gym.logger.warn(
                "render() needs a render_mode, such as gym.make(..., render_mode='ansi')"
            )
            return None
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()


def device_setup(scenario: Source, keywords: dict[str, Any]) -> Setup[Scenario]:
    setup = make_setup(scenario, **keywords)
    refuse_fleet(setup.scenario)
    return setup


def fleet_setup(fleet: Source, keywords: dict[str, Any]) -> Setup:
    """`scenario` is another name for `fleet`. By default, there are four default devices."""
    if (scenario := keywords.pop("scenario", None)) is not None and fleet is not None:
        raise InputError("give fleet or scenario, not both")
    if (source := fleet or scenario) is None:
        keywords.setdefault("devices", 4)
    if not (setup := make_setup(source, **keywords)).is_fleet:
        raise InputError(
            f"{source!r:.80} is one device, and this must be a taoi_gym.Fleet; add devices=N"
        )
    return setup


def as_action(action: Any, highest: int, expected: str) -> int:
    value = action.item() if getattr(action, "ndim", None) == 0 else action
    if isinstance(value, int) and 0 <= value <= highest:
        return int(value)
    raise InputError(f"an action must be {expected}, not {action!r}")
