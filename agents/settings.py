"""The agents' settings, and their defaults for each kind of scenario. Each field is also a flag."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import number, positive, whole
from taoi_gym.scenario import documented

_ENVS = "Environments stepped together; at least 16"
_BATCH = "Steps in each gradient update"
_ROLLOUT = "Steps of each environment between updates"
_LEARNING_RATE = "Adam's initial step size, which falls linearly to 0"


@dataclass(frozen=True, kw_only=True)
class Settings:
    steps: int = documented(
        1_000_000,
        "Decisions to train on, rounded up to whole rollouts. A price, a duty cycle, a scene or a "
        "fleet changes some defaults here and below; run.json records them",
    )
    envs: int = documented(1024, _ENVS)
    rollout: int = documented(8, _ROLLOUT)
    batch_size: int = documented(1024, _BATCH)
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
    """The settings of PPO, which `train` takes as keywords and `taoi train-ppo` as flags."""

    epochs: int = documented(1, "Passes over each rollout")
    gae_lambda: float = documented(0.8, "The λ of generalised advantage estimation")
    clip_range: float = documented(0.2, "How far an update may change an action's probability")
    entropy: float = documented(
        0.02, "Initial weight of the bonus for exploring, which falls to a tenth"
    )


@dataclass(frozen=True, kw_only=True)
class DQNSettings(Settings):
    """The settings of DQN, which `train` takes as keywords and `taoi train-dqn` as flags."""

    envs: int = documented(512, _ENVS)
    rollout: int = documented(4, _ROLLOUT)
    batch_size: int = documented(512, _BATCH)
    learning_rate: float = documented(2e-3, _LEARNING_RATE)
    width: int = documented(64, "Units in each of the two hidden layers")
    updates: int = documented(4, "Gradient updates after each rollout")
    buffer_size: int = documented(100_000, "Steps in the replay buffer")
    exploration: float = documented(
        0.08, "Final probability of a random action. It starts ten times as high"
    )


SETTINGS: dict[str, type[Settings]] = {"ppo": PPOSettings, "dqn": DQNSettings}


class Tuning(NamedTuple):
    """What differs between the kinds of scenario, for one algorithm."""

    defaults: dict[str, Any]
    #: The share of PPO's episodes, or of DQN's environments, with exploring starts.
    exploring_starts: float
    #: Further arguments of the algorithm. Without a discount, DQN's errors add up over an episode.
    #: Shaped rewards leave values near 0 around the thresholds, so a discount hardly moves those.
    arguments: dict[str, Any]


#: Episodes are short, and too many exploring starts would pull the thresholds down.
_PLAIN = {
    "ppo": Tuning({}, 0.5, {}),
    "dqn": Tuning({}, 0.5, {"gamma": 0.99, "n_steps": 2}),
}
#: With a price or a duty cycle, an episode can have hundreds of decisions.
_PRICED = {
    "ppo": Tuning(
        {"envs": 512, "batch_size": 512, "learning_rate": 5e-3, "gae_lambda": 0.5}, 0.9, {}
    ),
    "dqn": Tuning({"exploration": 0.02}, 0.75, {"gamma": 0.98, "n_steps": 1}),
}
#: Returns are noisier, and much of an action's effect falls into later steps of the same band.
_SCENE = {
    "ppo": Tuning(
        {
            "steps": 2_000_000,
            "rollout": 16,
            "learning_rate": 5e-3,
            "gae_lambda": 0.9,
            "entropy": 0.06,
        },
        0.9,
        {},
    ),
    "dqn": Tuning({"steps": 1_500_000, "exploration": 0.01}, 0.75, {"gamma": 0.995, "n_steps": 6}),
}
#: One choice among many devices has little effect on a return.
FLEET_DEFAULTS: dict[str, Any] = {"steps": 2_000_000, "clip_range": 0.4, "entropy": 0.01}
#: Among more devices than this, a step is a small part of a slot, so returns must span more steps.
_LARGE_FLEET = 24
_LARGE_FLEET_DEFAULTS: dict[str, Any] = {
    "envs": 256,
    "rollout": 32,
    "gae_lambda": 0.95,
    "entropy": 0.03,
}
MOST_DEVICES = 200


def rollout_size(settings: Settings) -> int:
    return settings.envs * settings.rollout


def total_steps(settings: Settings) -> int:
    """`steps`, rounded up to whole rollouts."""
    return -(-settings.steps // rollout_size(settings)) * rollout_size(settings)


def tuning_for(algorithm: str, scenario: Scenario) -> Tuning:
    priced = scenario.energy_price or scenario.duty_cycle
    return (_SCENE if scenario.has_memory else _PRICED if priced else _PLAIN)[algorithm]


def settings_for(algorithm: str, system: Scenario | Fleet, **given: Any) -> Settings:
    if not isinstance(system, Fleet):
        return SETTINGS[algorithm](**tuning_for(algorithm, system).defaults | given)
    if algorithm != "ppo":
        raise InputError(f"{algorithm.upper()} is for one device; a fleet trains with PPO")
    if len(system.devices) > MOST_DEVICES:
        raise InputError(
            f"training takes up to {MOST_DEVICES} devices, not {len(system.devices):,}. Train on a "
            "smaller fleet with about as many for each channel; its agent runs on this one too"
        )
    large = _LARGE_FLEET_DEFAULTS if len(system.devices) > _LARGE_FLEET else {}
    return PPOSettings(**FLEET_DEFAULTS | large | given)
