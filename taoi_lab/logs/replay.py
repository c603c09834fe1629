"""Logs as a recording for the environment, read as `taoi fit` read them."""

import dataclasses

from taoi_gym import InputError, Recording
from taoi_gym.binning import to_signals
from taoi_gym.errors import spelled
from taoi_gym.storage import PathLike
from taoi_lab.logs.reading import Logs
from taoi_lab.scenario_files import ScenarioFile, read_scenario_file

_ALTERNATIVES = (("label",), ("prediction", "score"), ("delivered", "counter"))


def _with_fitted_columns(logs: Logs, fit: dict) -> Logs:
    """Unless they are named anew, use the columns that had to be named for the fit."""
    for roles in _ALTERNATIVES:
        keys = [f"{role}_column" for role in roles]
        if not any(getattr(logs, key) for key in keys):
            logs = dataclasses.replace(logs, **{key: str(fit[key]) for key in keys if key in fit})  # type: ignore[arg-type]
    return logs


def recording_for(logs: Logs, fitted: ScenarioFile) -> tuple[Recording, list[str]]:
    """The recording, and what the user should know about it."""
    logs, edges = _with_fitted_columns(logs, fitted.fit), fitted.fit.get("score_edges")
    frames, link = logs.read_frames(scored=edges is not None), logs.read_link()
    notes, signals = [] if link is None else list(link[0].notes), None
    if frames is not None:
        if not (frames.scored and edges):
            unit_scores = frames.scores.min() >= 0 and frames.scores.max() <= 1
            if fitted.scenario.levels != 2 or not unit_scores:
                raise InputError(
                    f"the scenario does not say how {logs.frames} gives its signal; use the "
                    "scenario file that `taoi fit` wrote for this kind of log"
                )
            edges = [0.5]
        signals = to_signals(frames.scores, edges)
    if logs.digests().items() & {(k, str(v)) for k, v in fitted.fit.items()}:
        before = Logs(part=str(fitted.fit.get("part", "0:1"))).span
        if logs.span[0] < before[1] and before[0] < logs.span[1]:
            notes.append(
                "The replay includes rows that the scenario was fitted on, which flatters the "
                f"model. Fit with {spelled('part', '0:0.5')} and replay with "
                f"{spelled('part', '0.5:1')}."
            )
    targets, delivered = frames.targets if frames else None, link[0].delivered if link else None
    return Recording(targets=targets, signals=signals, delivered=delivered), notes


def load_recording(logs: Logs, scenario_file: PathLike) -> Recording:
    """The logs for the environment's `replay`, with scores binned as in a fitted scenario."""
    return recording_for(logs, read_scenario_file(scenario_file))[0]
