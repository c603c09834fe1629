"""Estimate a scenario from logs."""

from typing import Any

from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.files.storage import PathLike
from taoi_lab.device.deployment import Deployment, window_for, with_packets
from taoi_lab.fitting.cap import choose_cap
from taoi_lab.fitting.frames import fit_frames
from taoi_lab.fitting.result import Fit
from taoi_lab.logs.reading import REMEMBERED, Logs
from taoi_lab.scenario_files import deployment_file


def estimate(
    logs: Logs,
    scenario: Scenario | None,
    signal_levels: int | None,
    cutoff: float | None,
    independent: bool,
    deployment: Deployment,
) -> Fit:
    """`fit`, but for `settle`."""
    if logs.frames is None and logs.link is None:
        raise InputError(f"give {spelled('frames', 'FILE')}, {spelled('link', 'FILE')} or both")
    result = Fit(with_packets(deployment, scenario or Scenario()), deployment=deployment)
    fields: dict[str, Any] = {}
    columns: dict[str, str] = {}
    binned = signal_levels is not None or cutoff is not None
    if frames := logs.read_frames(scored=binned, slot=deployment.slot):
        fields |= fit_frames(frames, signal_levels, cutoff, independent, result)
        columns |= frames.columns
    elif binned:
        raise InputError(f"signal_levels and cutoff need {spelled('frames')}")
    if link := logs.read_link():
        from taoi_lab.fitting.link import fit_link  # loads numba

        fields |= fit_link(link, result)
        columns |= link.columns
    result.notes.insert(0, f"Columns: {', '.join(f'{k} = {v!r}' for k, v in columns.items())}.")
    named = {key: getattr(logs, key) for keys in REMEMBERED for key in keys}
    result.reading |= {k: v for k, v in named.items() if v} | {"part": logs.part} | logs.digests()
    result.scenario = result.scenario.replace(**fields)
    return result


def settle(result: Fit) -> None:
    """What depends on the final scenario: its cap, and whether a frame fits in a window."""
    choose_cap(result)
    if result.scenario.duty_cycle is not None and result.deployment != Deployment():
        try:
            window_for(result.deployment, result.scenario)
        except InputError as error:
            result.warnings.append(f"compare and export will refuse this: {error}")


def fit(
    logs: Logs,
    scenario: Scenario | None = None,
    *,
    signal_levels: int | None = None,
    cutoff: float | None = None,
    independent: bool = False,
    deployment: Deployment | PathLike | None = None,
) -> Fit:
    """Estimate what the logs show. `scenario` supplies the rest, such as `packets`.

    Frames that come in runs are fitted as a scene with memory, unless `independent`. If `scenario`
    leaves `max_age` out, it is raised where the default would distort the result. A `deployment`
    gives the length of a slot and any LoRa frame's `packets`, and is saved with the fit.
    """
    result = estimate(
        logs, scenario, signal_levels, cutoff, independent, deployment_file(deployment).deployment
    )
    settle(result)
    return result
