"""Start or resume a training run."""

import dataclasses
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, overload

import numpy as np

from agents.runs.agent import Agent, FleetAgent, load, read_agent_record
from agents.settings import SETTINGS, DQNSettings, Settings, settings_for
from planners.evaluation import CapWarning, measure
from planners.systems import best_known, sample
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice, spelled, whole
from taoi_gym.files import run_folder
from taoi_gym.files.scenarios import system_of_run
from taoi_gym.files.storage import PathLike, read_arrays, reading, write_json
from taoi_gym.keywords import IMAGE_OPTIONS, make_setup
from taoi_gym.scenario import file_tables


def _describe_images(options: dict[str, Any]) -> dict[str, Any] | None:
    """The image keywords as JSON, with paths that hold from any working directory."""

    def plain(key: str, value: Any) -> Any:
        if key == "targets":
            return [value] if isinstance(value, str) else [str(name) for name in value]
        if key in ("model_classes", "pixel_range"):
            return np.asarray(value).tolist()
        if isinstance(value, str | Path):
            path = Path(value).expanduser()
            return str(path.resolve()) if path.exists() and value != "lenet" else str(value)
        return value if isinstance(value, int | float) else f"<{type(value).__name__}>"

    return {key: plain(key, value) for key, value in options.items()} or None


@overload
def train(algorithm: str, scenario: Fleet, *, out: PathLike, **keywords: Any) -> FleetAgent: ...
@overload
def train(
    algorithm: str,
    scenario: Scenario | None = None,
    *,
    out: PathLike,
    devices: int,
    **keywords: Any,
) -> FleetAgent: ...
@overload
def train(
    algorithm: str, scenario: Scenario | None = None, *, out: PathLike, **keywords: Any
) -> Agent: ...
def train(
    algorithm: str,
    scenario: Scenario | Fleet | None = None,
    *,
    out: PathLike,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    command: str | None = None,
    progress: Callable[[int, int, str], None] = lambda *_: None,
    **keywords: Any,
) -> Agent | FleetAgent:
    """Train Stable-Baselines3's PPO or DQN, and keep the run in a folder.

    Args:
        algorithm: "ppo" or "dqn".
        scenario: A `Scenario`, or for PPO a `Fleet`. By default it is `Scenario()`.
        out: The run's folder.
        seed: The same seed gives the same policy. The default is 0.
        resume: Continue the run in `out`, to the same result as if it had never stopped. Whatever
            you leave out comes from the run, and only `steps` may differ from it.
        overwrite: Replace the run in `out`.
        command: A command line to record with the run.
        progress: Called with the steps so far, the steps in all, and a line of status.
        **keywords: Fields of `PPOSettings` or `DQNSettings`, fields of the scenario, and the
            environment's keywords for images.

    Returns:
        The agent's saved policy.

    Example:
        >>> train("ppo", packets=2, steps=8192, out="runs/short").steps
        8192
    """
    kind = SETTINGS[choice("algorithm", algorithm, SETTINGS)]
    folder = Path(out).expanduser()
    run_folder.check_free(folder, resume=resume, overwrite=overwrite)
    keywords = {key: value for key, value in keywords.items() if value is not None}
    tuning = {f.name: keywords.pop(f.name) for f in dataclasses.fields(kind) if f.name in keywords}
    images = {key: keywords.pop(key) for key in ("images", *IMAGE_OPTIONS) if key in keywords}
    given = set(tuning)
    if resuming := resume and (folder / run_folder.RECORD).exists():
        old = read_agent_record(folder)
        if old["algorithm"] != algorithm:
            raise InputError(
                f"{folder} is a {old['algorithm']} run, and cannot go on as {algorithm}"
            )
        with reading(folder / run_folder.RECORD, "run"):
            tuning, images = old["settings"] | tuning, (old["images"] or {}) | images
            scenario = scenario or system_of_run(old)
            seed = old["seed"] if seed is None else seed
    kind(**tuning)  # a bad setting is refused before any images load
    seed = whole("seed", 0 if seed is None else seed, 0, 2**32 - 1)
    setup = make_setup(scenario, **keywords, **images)
    settings = settings_for(algorithm, setup.scenario, **tuning)
    record: dict[str, Any] = {
        "algorithm": algorithm,
        "scenario": setup.scenario.to_dict(),
        "images": _describe_images(images),
        "score_edges": [] if setup.pool is None else setup.pool.edges.tolist(),
        "settings": dataclasses.asdict(settings),
        "seed": seed,
    }
    if (tables := file_tables(setup.scenario)) or not resuming:
        record["file_tables"] = tables
    identity = record
    if resuming:  # The scenario covers the images, so they may move. Tables play no part.
        identity = record | {"images": old["images"], "file_tables": old.get("file_tables")}
        identity["settings"] = record["settings"] | {"steps": old["settings"]["steps"]}
    with run_folder.open_run(folder, identity, command, resume=resume, overwrite=overwrite):
        finished = resuming and _is_finished(folder, settings.steps)
        if outdated := resuming and not finished and _has_old_checkpoint(folder):
            settings = _prepare_migration(folder, setup.scenario, settings, given)
            record |= {"settings": dataclasses.asdict(settings), "migrated": run_folder.versions()}
        if finished and settings.steps < old["settings"]["steps"]:
            warnings.warn(
                f"{folder} is already past {settings.steps:,} steps, and stays as it is",
                stacklevel=2,
            )
        elif resuming:
            write_json(folder / run_folder.RECORD, "run", old | record)
        if not finished:
            from agents.runs.loop import learn_into  # loads torch

            learn_into(folder, record, setup, settings, progress, migrate=outdated)
        agent: Any = load(folder)
    if setup.is_fleet:
        run = sample(setup, agent, None, seed)
        if problem := run.cap_problem or run.no_interval:
            advice = f"{problem}. If the index policy has no such trouble, {_try_again()}"
            warnings.warn(advice, CapWarning, stacklevel=2)
    elif measure(agent).stuck:
        warnings.warn(_advice(agent.scenario), CapWarning, stacklevel=2)
    return agent


def _advice(scenario: Scenario) -> str:
    stuck = f"the agent is stuck: it ends up at max_age={scenario.max_age} and never succeeds again"
    if (best := best_known(scenario)).cap_problem():
        how = "So does the optimum" if best.stuck else "That cap distorts even the optimum"
        return f"{stuck}. {how}; raise {spelled('max_age')}"
    return f"{stuck}; {_try_again()}"


def _try_again() -> str:
    return (
        f"give more {spelled('steps')} with {spelled('resume', True)}, or another {spelled('seed')}"
    )


def _is_finished(folder: Path, steps: int) -> bool:
    try:
        return load(folder).steps >= steps
    except InputError:  # training again from the checkpoint restores a lost or damaged policy
        return False


def _has_old_checkpoint(folder: Path) -> bool:
    path, newest = folder / run_folder.CHECKPOINT, run_folder.CHECKPOINT_VERSION
    if not path.exists() or (folder / run_folder.MIGRATED_CHECKPOINT).exists():
        return False
    return read_arrays(path, "checkpoint", newest)[0]["format_version"] < newest


def _prepare_migration(
    folder: Path, system: Scenario | Fleet, settings: Settings, given: set[str]
) -> Settings:
    """Say what will happen, and return the settings to go on with."""
    try:
        load(folder)
    except InputError as error:
        raise InputError(
            f"{folder} is a run of an earlier release, which goes on from its saved policy, but "
            f"{str(error).partition(';')[0]}; start again with {spelled('overwrite', True)}"
        ) from None
    note = (
        f"{folder} is a run of an earlier release. It goes on from a new network that is fitted to "
        f"its saved policy, and keeps its count of steps. Its {run_folder.CHECKPOINT} stays as it "
        f"is, and new checkpoints go to {run_folder.MIGRATED_CHECKPOINT}"
    )
    # Repeated actions make the old share of random ones, up to all of them, far too high.
    if isinstance(settings, DQNSettings) and "exploration" not in given:
        usual: Any = settings_for("dqn", system)
        settings = dataclasses.replace(settings, exploration=usual.exploration)
        note += f". DQN now explores far less, with {spelled('exploration', settings.exploration)}"
    warnings.warn(note, stacklevel=3)
    return settings
