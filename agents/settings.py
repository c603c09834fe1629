"""The agents' settings: one set of defaults for all scenarios. Each field is also a flag."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import number, positive, whole
from taoi_gym.scenario import documented

_ROLLOUT = "Steps of each environment between updates"
_LEARNING_RATE = "Adam's first step size; it falls linearly to 0"


@dataclass(frozen=True, kw_only=True)
class Settings:
    steps: int = documented(
        1_000_000,
        "Decisions to train on, rounded up to whole rollouts. A scene and a fleet have other "
        "defaults here and below, which run.json records",
    )
    envs: int = documented(512, "Environments stepped together; at least 16")
    rollout: int = documented(8, _ROLLOUT)
    batch_size: int = documented(512, "Steps in each gradient update")
    learning_rate: float = documented(5e-3, _LEARNING_RATE)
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
    gae_lambda: float = documented(0.5, "The λ of generalised advantage estimation")
    clip_range: float = documented(0.2, "How far an update may change an action's probability")
    entropy: float = documented(
        0.02, "First weight of the bonus for exploring; it falls to a tenth"
    )


@dataclass(frozen=True, kw_only=True)
class DQNSettings(Settings):
    rollout: int = documented(4, _ROLLOUT)
    learning_rate: float = documented(2e-3, _LEARNING_RATE)
    width: int = documented(64, "Units in each of the two hidden layers")
    updates: int = documented(4, "Gradient updates after each rollout")
    buffer_size: int = documented(100_000, "Steps in the replay buffer")
    exploration: float = documented(
        0.02, "Last chance of a random action; the first is ten times as high"
    )


SETTINGS: dict[str, type[Settings]] = {"ppo": PPOSettings, "dqn": DQNSettings}
#: Returns are noisier in a scene, and one choice among many devices has less effect on them.
SCENE_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 2_000_000, "rollout": 16, "gae_lambda": 0.7, "entropy": 0.04},
    "dqn": {"steps": 2_000_000, "exploration": 0.01},
}
FLEET_DEFAULTS: dict[str, Any] = {
    "steps": 2_000_000,
    "envs": 1024,
    "batch_size": 1024,
    "learning_rate": 7e-3,
    "gae_lambda": 0.8,
    "clip_range": 0.4,
    "entropy": 0.01,
}
MOST_DEVICES = 200


def rollout_size(settings: Settings) -> int:
    return settings.envs * settings.rollout


def total_steps(settings: Settings) -> int:
    """`steps`, rounded up to whole rollouts."""
    return -(-settings.steps // rollout_size(settings)) * rollout_size(settings)


def settings_for(algorithm: str, system: Scenario | Fleet, **given: Any) -> Settings:
    if not isinstance(system, Fleet):
        return SETTINGS[algorithm](
            **(SCENE_DEFAULTS[algorithm] if system.has_memory else {}) | given
        )
    if algorithm != "ppo":
        raise InputError(f"{algorithm.upper()} is for one device; a fleet trains with PPO")
    if len(system.devices) > MOST_DEVICES:
        raise InputError(
            f"training takes up to {MOST_DEVICES} devices, not {len(system.devices):,}. Train on a "
            "smaller fleet with about as many for each channel; its agent runs on this one too"
        )
    return PPOSettings(**FLEET_DEFAULTS | given)
