"""Work out what someone's policy expects in place of the raw observation, or refuse to guess."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector

from taoi_gym import InputError, Scenario, for_learning
from taoi_gym.fleets.observations import FleetView
from taoi_gym.learning.bands import Bands, age_entries
from taoi_gym.learning.repeat_wrappers import ActionRepeat, VectorActionRepeat
from taoi_gym.observations import View

#: From a batch of observations to a batch of inputs.
Step = Callable[[np.ndarray], Any]

_PASS_IT = (
    "Pass the environment that it was trained on as transform=env in Python, or a function from "
    "one raw observation to its input as transform=function"
)
_OTHER_SCENARIO = (
    "the policy's observation_space is that of for_learning with other devices, other signal "
    "levels or another kind of link or scene, so its inputs mean something else here. Give the "
    "scenario that it was trained on, or in Python map each raw observation with transform=function"
)
_IS_SCALED = "the policy was trained through for_learning; leave scaled and transform out"
#: Wrappers with a `step` of their own that leave observations and actions alone.
_HARMLESS = {
    "Autoreset", "DictInfoToList", "HumanRendering", "Monitor", "NormalizeReward", "OrderEnforcing",
    "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "TimeLimit",
    "VecCheckNan", "VecMonitor", "VecVideoRecorder",
}  # fmt: skip
_PLAIN = gym.Wrapper, gym.RewardWrapper, vector.VectorWrapper, vector.VectorRewardWrapper
_VECTOR_MAPPINGS = (
    vector.VectorObservationWrapper,
    gym.wrappers.vector.NormalizeObservation,
    gym.wrappers.vector.VectorizeTransformObservation,
)


def _passes_on(kind: type, *bases: Any) -> bool:
    """Whether a wrapper steps and resets just as one of these classes does."""
    return any(kind.step is base.step and kind.reset is base.reset for base in bases)  # type: ignore[attr-defined]


def _check_statistics(normaliser: Any) -> None:
    if normaliser.obs_rms.count < 2:
        raise InputError(
            f"this {type(normaliser).__name__} has no statistics yet; restore those of the "
            "training, as with VecNormalize.load, and pass the result as transform=env"
        )


def _each(function: Callable[[np.ndarray], Any]) -> Step:
    return lambda observations: [function(row) for row in observations]


def _in_batches(wrapper: vector.VectorObservationWrapper) -> Step:
    """A vector wrapper takes exactly `num_envs` rows, and may reuse the array that it returns."""

    def apply(observations: np.ndarray) -> np.ndarray:
        rows, size = np.asarray(observations), wrapper.num_envs
        batches = np.resize(rows, (-(-len(rows) // size), size, *rows.shape[1:]))
        return np.concatenate([np.array(wrapper.observations(b)) for b in batches])[: len(rows)]

    return apply


def _frozen(wrapper: Any, mapping: Step) -> Step:
    """An observation wrapper's mapping. Scoring must not move the statistics that it keeps."""

    def apply(observations: np.ndarray) -> Any:
        with contextlib.ExitStack() as stack:
            if getattr(wrapper, "update_running_mean", False):
                stack.callback(setattr, wrapper, "update_running_mean", True)
                wrapper.update_running_mean = False
            return mapping(observations)

    return apply


def _steps_of(env: Any, view: View | FleetView) -> list[Step]:
    """What the wrappers of a Gymnasium or Stable-Baselines3 environment do to an observation."""
    space = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
    if isinstance(env, ActionRepeat | VectorActionRepeat):
        return [_bands(space, view).observe]
    # Stable-Baselines3's wrappers forward attributes, so `hasattr` would also find those within.
    if "vector_env" in (own := vars(env)):  # from `to_sb3`
        return _steps_of(env.vector_env, view)
    if "venv" in own:
        inner = env.venv
    elif isinstance(env, gym.Wrapper | vector.VectorWrapper):
        inner = env.env
    elif isinstance(env, gym.Env):
        return []
    elif getattr(env, "envs", None):
        return _steps_of(env.envs[0], view)
    elif age_entries(space):  # its wrappers are out of reach
        return [_bands(space, view).observe]
    elif _is_scaled(space):
        return [view.scale]
    elif _could_be_raw(space, view):
        return []
    else:
        raise InputError(f"cannot tell what {type(env).__name__} does to observations. {_PASS_IT}")
    steps, kind = _steps_of(inner, view), type(env)
    if "obs_rms" in own and getattr(env, "norm_obs", True):
        _check_statistics(env)
    if hasattr(kind, "normalize_obs"):
        return [*steps, lambda observations: env.normalize_obs(np.asarray(observations))]
    if kind.__name__ in _HARMLESS or _passes_on(kind, *_PLAIN):
        return steps
    if _passes_on(kind, gym.ObservationWrapper):
        return [*steps, _frozen(env, _each(env.observation))]
    if _passes_on(kind, *_VECTOR_MAPPINGS):
        return [*steps, _frozen(env, _in_batches(env))]
    if kind.__module__ == for_learning.__module__:
        return [*steps, view.scale]
    raise InputError(
        f"cannot tell what {kind.__name__} does to observations and actions. Pass a function from "
        "one raw observation to the input as transform=function, with memory=True if it keeps "
        "earlier ones; a change of actions belongs in the policy"
    )


def _bands(space: Any, view: View | FleetView) -> Bands:
    """The observations of `for_learning` with `repeat`. Above the cap that the policy was trained
    with, its code of the age has no more entries to raise."""
    if isinstance(view, View) and not view.hide_belief:
        if space == (bands := Bands(view.scenario, age_entries(space))).space:
            return bands
    raise InputError(_OTHER_SCENARIO)


def _is_scaled(space: Any) -> bool:
    """Whether this is the space of `for_learning` in some scenario."""
    model = View(Scenario()).scaled_space
    return isinstance(space, gym.spaces.Box) and bool(
        (space.low == model.low[0]).all() and (space.high == model.high[0]).all()
    )


def _could_be_raw(space: Any, view: View | FleetView) -> bool:
    """Whether the bounds suit raw observations, perhaps with another `max_age`."""
    if not isinstance(space, gym.spaces.Box) or space.shape != view.space.shape:
        return False
    high, ours = space.high, view.space.high
    loose = (high == high[0]).all() or np.isinf(high[1])  # one bound written for all the columns
    same = loose or not np.delete(high != ours, view.ages).any()
    return bool(space.low.min() >= 0 and high[0] >= min(ours[0], 2) and same)


def _check_space(space: Any, view: View | FleetView, scaled: bool | None) -> None:
    if _is_scaled(space):
        if space != view.scaled_space:
            raise InputError(_OTHER_SCENARIO)
        if scaled is False:
            raise InputError(_IS_SCALED)
    elif scaled and _could_be_raw(space, view):
        raise InputError(
            "the policy's observation_space is the raw one; leave scaled and transform out"
        )
    elif scaled is None and isinstance(space, gym.spaces.Box):
        if not _could_be_raw(space, view):
            raise InputError(
                f"the policy's observation_space, {space!s:.120}, is not this scenario's. "
                f"{_PASS_IT}. If it does take raw observations, say so with scaled=False"
            )


def _check_history(model: Any, fits: Callable[[Any], Any], normaliser: Any) -> None:
    """A Stable-Baselines3 model keeps its last inputs, also through saving. Could we give those?"""
    original, last = getattr(model, "_last_original_obs", None), getattr(model, "_last_obs", None)
    if normaliser is not None:
        last = original
        if model.num_timesteps:
            _check_statistics(normaliser)
    if last is None:
        if normaliser is None and original is not None and hasattr(model, "rollout_buffer"):
            if model.get_vec_normalize_env() is None:
                warnings.warn(
                    "the model was trained under VecNormalize, and no longer has it. Unless that "
                    f"normalised only rewards, this score is wrong. {_PASS_IT}",
                    stacklevel=2,
                )
        return
    with contextlib.suppress(InputError):
        if fits(last):
            return
    raise InputError(
        f"the model was trained on inputs such as {np.round(last[0].astype(float), 3).tolist()}, "
        f"which this scenario does not give. {_PASS_IT}. Saved statistics open with "
        "VecNormalize.load"
    )


def _normaliser(policy: Any) -> Any:
    found = policy.get_vec_normalize_env() if hasattr(policy, "get_vec_normalize_env") else None
    return found if found is not None and found.norm_obs else None


def _environment_in(transform: Any) -> Any:
    """The environment that `transform` is, or whose own mapping it is."""
    if getattr(transform, "__name__", None) in ("observation", "normalize_obs"):
        transform = getattr(transform, "__self__", None)
    return transform if hasattr(transform, "observation_space") else None


def input_steps(
    view: View | FleetView, policy: Any, scaled: bool | None, transform: Any
) -> list[Step]:
    """The steps from raw observations to what `policy` takes. See `evaluate` for the arguments."""
    if scaled not in (None, False, True):
        raise InputError(f"scaled must be True, False or None, not {scaled!r}")
    space = getattr(policy, "observation_space", None)
    if (env := _environment_in(transform)) is not None:
        steps = _steps_of(env, view)
        ours = all(isinstance(getattr(s, "__self__", None), type(view) | Bands) for s in steps)
        if not (ours and (age_entries(space) or _is_scaled(space) or _could_be_raw(space, view))):
            return steps
        transform, scaled = None, bool(steps)  # so the model's own evidence is checked
    steps = []
    normaliser = _normaliser(policy)
    if transform is not None:
        if not callable(transform):
            raise InputError(f"transform must be a function or an environment, not {transform!r}")
        if normaliser is not None:
            warnings.warn(
                "the model's VecNormalize is not applied on top of a transform function; to "
                "apply all its wrappers, pass transform=model.get_env()",
                stacklevel=2,
            )
        steps.append(_each(transform))
    else:
        fits: Callable[[Any], Any]
        if age_entries(space):
            if scaled is False:
                raise InputError(_IS_SCALED)
            bands = _bands(space, view)
            steps, fits, scaled = [bands.observe], bands.could_give, False
        else:
            _check_space(space, view, scaled)
            scaled = bool(scaled) or _is_scaled(space)
            fits = view.looks_scaled if scaled else lambda last: view.check(last).size
        _check_history(policy, fits, normaliser)
        if normaliser is not None:
            steps.append(normaliser.normalize_obs)
    return [view.scale, *steps] if scaled else steps
