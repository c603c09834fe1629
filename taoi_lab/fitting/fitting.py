"""Estimate a scenario from logs."""

from typing import Any

from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.files.storage import PathLike
from taoi_gym.scenario import scene_of
from taoi_lab.device import fitted_rows
from taoi_lab.device.deployment import Deployment, window_for, with_radio
from taoi_lab.device.energy import priced
from taoi_lab.fitting.checking import check
from taoi_lab.fitting.frames import fit_frames
from taoi_lab.fitting.link import fit_link
from taoi_lab.fitting.replay import as_recording
from taoi_lab.fitting.result import MODEL, READING, Fit, ranked
from taoi_lab.logs.reading import REMEMBERED, Logs
from taoi_lab.scenario_files import ScenarioFile, with_deployment


def estimate(
    logs: Logs,
    scenario: Scenario | None,
    signal_levels: int | None,
    cutoff: float | None,
    independent: bool,
    deployment: Deployment,
    overrides: dict[str, Any],
) -> Fit:
    """As `fit`. The fields in `overrides` replace their estimates."""
    if logs.frames is None and logs.link is None:
        raise InputError(f"give {spelled('frames', 'FILE')}, {spelled('link', 'FILE')} or both")
    result = Fit(with_radio(deployment, scenario or Scenario()), deployment=deployment)
    fields: dict[str, Any] = {}
    if (binned := signal_levels is not None or cutoff is not None) and logs.frames is None:
        raise InputError(f"signal_levels and cutoff need {spelled('frames')}")
    frames, link = logs.read_frames(scored=binned, slot=deployment.slot), logs.read_link()
    logs_read: list[Any] = [log for log in (frames, link) if log]
    for log in logs_read:
        result.notes += log.notes
        result.warnings += [ranked(READING, text) for text in log.warnings]
    if frames:
        fields |= fit_frames(frames, signal_levels, cutoff, independent, result)
        result.reading |= {"step": frames.spacing.step} if frames.spacing.step else {}
    if link:
        fields |= fit_link(link, frames.spacing.slot if frames else deployment.slot, result)
    named = {key: getattr(logs, key) for keys in REMEMBERED for key in keys}
    result.reading |= {k: v for k, v in named.items() if v} | {"part": logs.part} | logs.digests()
    result.scenario = result.scenario.replace(**fields)
    estimated = scene_of(result.scenario)
    result.override(overrides)
    result.scenario = priced(result.scenario, deployment)
    # Frames cannot be replayed under other signal levels than those of the log.
    edges = result.reading.get("score_edges", [0.5])
    frames = frames if len(edges) + 1 == result.scenario.levels else None
    if frames or link:
        check(result, recording := as_recording(frames, edges, link, result.reading))
        if frames and scene_of(result.scenario) == estimated:
            result.reading |= fitted_rows.pack(recording, result.scenario)
    result.scenario = ScenarioFile(result.scenario, result.reading, deployment).scenario
    if result.scenario.duty_cycle is not None and deployment != Deployment():
        try:
            window_for(deployment, result.scenario)
        except InputError as error:
            result.warnings.append(f"compare and export will refuse this: {error}")
    result.warnings = [
        str(w) for w in sorted(result.warnings, key=lambda w: getattr(w, "kind", MODEL))
    ]
    return result


def fit(
    logs: Logs,
    scenario: Scenario | None = None,
    *,
    signal_levels: int | None = None,
    cutoff: float | None = None,
    independent: bool = False,
    deployment: Deployment | PathLike | None = None,
) -> Fit:
    """Estimate a scenario from logs, and check it by replaying its optimal policy on them.

    Args:
        logs: The log of frames, that of the link, or both.
        scenario: What the logs do not show, such as `packets`. If it leaves `max_age` out, that is
            raised where the default would distort the result.
        signal_levels: Bin the scores into this many levels.
        cutoff: The lowest score that gives signal 1.
        independent: Fit the frames as independent, even if targets come in runs.
        deployment: The length of a slot, the radio and any budget. It is saved with the fit.

    Returns:
        The scenario with its estimates. Read its `warnings` before you use it.

    Example:
        >>> logs = Logs(link={"delivered": [1, 1, 1, 1, 0] * 200})
        >>> fit(logs).scenario.packet_success
        0.8
    """
    deployed = with_deployment(scenario or Scenario(), deployment, new_frames=True).deployment
    return estimate(logs, scenario, signal_levels, cutoff, independent, deployed, {})
