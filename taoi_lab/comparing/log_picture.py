"""The scene of a log, with each policy's transmissions and age."""

import numpy as np
from matplotlib.axes import Axes

from taoi_gym.display.sawtooth import OUTCOMES
from taoi_gym.sampling import loops
from taoi_lab.comparing.bounds import least_ages
from taoi_lab.comparing.results import Comparison
from taoi_lab.comparing.scoring import BASELINES
from taoi_lab.reports.figures import COLUMN, Plot, label, legend_below, new_figure

_TARGET, _FLOOR = "#CDEBDF", "#009E73"
#: No more points than this are drawn along the slots.
_POINTS = 20_000


def _outcomes(steps: np.ndarray) -> np.ndarray:
    return steps[:, [loops.ACTION, loops.DELIVERED, loops.SUCCESS]].sum(axis=1).astype(int)


def _draw_policy(axes: Axes, steps: np.ndarray, unit: float, top: float) -> None:
    """`unit` is the length of a slot on both axes."""
    slots, ages = steps[:, loops.START] * unit, steps[:, loops.BEFORE] * unit
    every = len(steps) // _POINTS + 1
    axes.plot(slots[::every], ages[::every], color="black", linewidth=0.7, label="TAoI")
    kinds = _outcomes(steps)
    for kind, outcome in enumerate(OUTCOMES[1:], 1):
        marks = slots[kinds == kind]
        height = np.full(len(marks), -0.09 * (4 - kind) * top)
        axes.plot(marks, height, "|", color=outcome.colour, ms=3, label=outcome.label)
    axes.set_ylim(-0.33 * top, 1.05 * top)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])


def log_picture(comparison: Comparison) -> Plot:
    """It shows the deployed policies, the planner's, and any of the user's own."""
    scenario, recording = comparison.setup.scenario, comparison.setup.recording
    assert recording is not None
    entries = sorted(comparison.entries, key=lambda entry: entry.deployed is None)
    runs = {e.name: e.on_log.steps for e in entries if e.on_log and e.name not in BASELINES}
    end = int(max(steps[-1, loops.START] for steps in runs.values())) + 1
    unit, name = (comparison.deployment.slot, "s") if comparison.deployment.slot else (1, "slots")
    top = unit * max(steps[:, loops.BEFORE].max() for steps in runs.values())
    figure = new_figure(COLUMN, 1 + 1.15 * len(runs))
    scene, *charts = figure.subplots(
        1 + len(runs), sharex=True, height_ratios=[0.5] + [1] * len(runs)
    )
    slots = np.arange(0, end, end // _POINTS + 1)
    has_frames = len(recording.targets) > 0
    shown = recording.signals if has_frames else recording.delivered
    scene.step(slots * unit, shown[slots], where="post", color="#555555", linewidth=0.7)
    scene.set(ylabel="Signal" if has_frames else "Link", yticks=(0, max(shown.max(), 1)))
    scene.set_title(f"The first {end:,} of {recording.slots:,} slots", loc="left")
    for axes, (title, steps) in zip(charts, runs.items(), strict=True):
        _draw_policy(axes, steps, unit, top)
        axes.set_title(label(title), loc="left")
        axes.set(ylabel=f"TAoI ({name})", xlim=(0, end * unit))
    if has_frames:
        floor, look = least_ages(recording, scenario)[slots] * unit, {"linewidth": 0, "zorder": 0}
        for axes in (scene, *charts):
            axes.fill_between(
                slots * unit,
                recording.targets[slots],
                step="post",
                color=_TARGET,
                transform=axes.get_xaxis_transform(),
                label="target present",
                **look,
            )
        for axes in charts:
            axes.plot(slots * unit, floor, ":", color=_FLOOR, linewidth=1.2, label="floor")
    charts[-1].set_xlabel(f"Time ({name})")
    legend_below(charts[0], 3)
    rows = [
        {"policy": title, "slot": int(step[loops.START]), "age": int(step[loops.BEFORE])}
        | {"signal": int(step[loops.SIGNAL]), "outcome": OUTCOMES[kind].label}
        | ({"target": int(recording.targets[int(step[loops.START])])} if has_frames else {})
        for title, steps in runs.items()
        for place, (step, kind) in enumerate(zip(steps, _outcomes(steps), strict=True))
        if kind or place % (len(steps) // _POINTS + 1) == 0
    ]
    return Plot("replay", figure, rows, wide=True)
