"""The agents' settings: one set of defaults for all scenarios. Each field is also a flag."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import number, positive, whole
from taoi_gym.scenario import documented

_LEARNING_RATE = "Adam's first step size; it falls linearly to 0"


@dataclass(frozen=True, kw_only=True)
class Settings:
    steps: int = documented(
        1_000_000, "Choices to train on, rounded up to whole rollouts; twice as many for a fleet"
    )
    envs: int = documented(1024, "Environments stepped together; at least 16")
    rollout: int = documented(8, "Steps of each environment between updates")
    batch_size: int = documented(1024, "Steps in each gradient update")
    learning_rate: float = documented(7e-3, _LEARNING_RATE)
    width: int = documented(32, "Units in each of the two hidden layers")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            checked: Any
            if field.type is int:
                checked = whole(name, value, {"envs": 16, "batch_size": 2}.get(name, 1))
            else:
                checked = (
                    positive(name, value) if name == "learning_rate" else number(name, value, 0, 1)
                )
            object.__setattr__(self, name, checked)


@dataclass(frozen=True, kw_only=True)
class PPOSettings(Settings):
    epochs: int = documented(1, "Passes over each rollout")
    gae_lambda: float = documented(0.1, "How far advantages look past the critic; 0.8 for a fleet")
    clip_range: float = documented(0.4, "How far an update may change an action's probability")
    entropy: float = documented(
        0.05, "First weight of the bonus for exploring; it falls to a tenth"
    )


@dataclass(frozen=True, kw_only=True)
class DQNSettings(Settings):
    learning_rate: float = documented(4e-3, _LEARNING_RATE)
    updates: int = documented(12, "Gradient updates after each rollout")
    buffer_size: int = documented(300_000, "Steps in the replay buffer")
    exploration: float = documented(
        1.0, "Chance of a random action; if it is lower, training starts at 1 and falls to it"
    )


SETTINGS: dict[str, type[Settings]] = {"ppo": PPOSettings, "dqn": DQNSettings}
#: Among many devices one choice shows less, and the critic is less sure.
FLEET_DEFAULTS: dict[str, Any] = {"steps": 2_000_000, "gae_lambda": 0.8}
MOST_DEVICES = 200


def settings_for(algorithm: str, system: Scenario | Fleet, **given: Any) -> Settings:
    if not isinstance(system, Fleet):
        return SETTINGS[algorithm](**given)
    if algorithm != "ppo":
        raise InputError(f"{algorithm.upper()} is for one device; a fleet trains with PPO")
    if len(system.devices) > MOST_DEVICES:
        raise InputError(
            f"training takes up to {MOST_DEVICES} devices, not {len(system.devices):,}. Train on a "
            "smaller fleet with about as many for each channel; its agent runs on this one too"
        )
    return PPOSettings(**FLEET_DEFAULTS | given)
