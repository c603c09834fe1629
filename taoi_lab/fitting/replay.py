"""Logs as a recording for the environment, read as `taoi fit` read them."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from taoi_gym import InputError, Recording
from taoi_gym.errors import positive, spelled
from taoi_gym.files.storage import PathLike
from taoi_gym.sampling.binning import to_signals
from taoi_lab.logs.reading import REMEMBERED, Logs
from taoi_lab.scenario_files import ScenarioFile, read_scenario_file

#: A link is resampled to at most this many slots.
MAX_SLOTS = 20_000_000


def _as_fitted(logs: Logs, fit: dict) -> Logs:
    """Unless they are given anew, use the columns and options that had to be given for the fit."""
    for keys in REMEMBERED:
        if not any(getattr(logs, key) for key in keys):
            logs = dataclasses.replace(logs, **{key: fit[key] for key in keys if key in fit})
    if (
        logs.pattern == fit.get("pattern")
        and (logs.frames if "label>" in str(logs.pattern) else logs.link) is None
    ):
        return dataclasses.replace(logs, pattern=None)
    return logs


def as_recording(frames: Any, edges: Any, link: Any, reading: dict[str, Any]) -> Recording:
    """Either log may be None. Packets are resampled to slots if the fit converted their rates."""
    delivered = link and link.pooled.delivered
    if link and (each := reading.get("slots_per_packet")):
        count = min(math.ceil(len(delivered) * positive("slots_per_packet", each)), MAX_SLOTS)
        delivered = delivered[(np.arange(count) / each).astype(int)]
    signals = frames and to_signals(frames.scores, edges)
    return Recording(targets=frames and frames.targets, signals=signals, delivered=delivered)


def recording_for(logs: Logs, fitted: ScenarioFile) -> tuple[Recording, list[str]]:
    """The recording, and what the user should know about it. A log's problems are warnings,
    unless the fit has already given those for the same file."""
    from taoi_lab.logs.link import NamesNoDevices  # slow to import

    picked, edges = logs.device_id, fitted.fit.get("score_edges")
    logs = _as_fitted(logs, fitted.fit)
    frames = logs.read_frames(
        scored=edges is not None,
        confidence=fitted.fit.get("confidence"),
        slot=fitted.deployment.slot,
        step=fitted.fit.get("step"),
        output=fitted.fit.get("output", {} if "frames_digest" in fitted.fit else None),
    )
    try:
        link = logs.read_link()
    except NamesNoDevices:
        if picked is not None:
            raise
        link = dataclasses.replace(logs, device_id=None).read_link()
    notes, digests = [], logs.digests().items()
    known = {(key, str(value)) for key, value in fitted.fit.items()}
    for log in (frames, link):
        notes += log.notes if log else []
        for text in log.warnings if log else []:
            if digests and digests <= known:
                notes.append(text)
            else:
                warnings.warn(text, stacklevel=3)
    if link is not None and len(link.devices) > 1:
        notes.append(
            f"The link's {len(link.devices):,} devices are replayed one after another; "
            f"{spelled('device_id')} picks one."
        )
    if frames is not None:
        if not (frames.scored and edges):
            unit_scores = frames.scores.min() >= 0 and frames.scores.max() <= 1
            if fitted.scenario.levels != 2 or not unit_scores:
                raise InputError(
                    "the scenario does not say how the frames give their signal; use the "
                    "scenario file that `taoi fit` wrote for this kind of log"
                )
            edges = [0.5]
    if digests & known:
        before = Logs(part=str(fitted.fit.get("part", "0:1"))).span
        if logs.span[0] < before[1] and before[0] < logs.span[1]:
            notes.append(
                "The replay includes rows that the scenario was fitted on, which flatters the "
                f"model. Fit with {spelled('part', '0:0.5')} and replay with "
                f"{spelled('part', '0.5:1')}."
            )
    return as_recording(frames, edges, link, fitted.fit), notes


def load_recording(logs: Logs, scenario_file: PathLike) -> Recording:
    """Read logs for the environment's `replay`, in the same way as they were fitted.

    Args:
        logs: The logs, or a `part` of them.
        scenario_file: The file that `fit` wrote, which has the columns and the score edges.

    Returns:
        The recording.

    Example:
        >>> logs = Logs(link={"delivered": [1, 1, 1, 1, 0] * 200})
        >>> fit(logs).save("link.toml")
        >>> load_recording(logs, "link.toml").slots
        1000
    """
    return recording_for(logs, read_scenario_file(scenario_file))[0]
