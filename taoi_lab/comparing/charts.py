"""The charts of a comparison's report."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from planners.charts import policy_maps
from planners.fleet.charts import priority_curves, priority_rows
from planners.optimal import lower_bounds, optimum
from taoi_gym.display.sawtooth import before, draw_sawtooth, lengths, outcome_of
from taoi_gym.observations import contexts
from taoi_lab.comparing.results import Comparison
from taoi_lab.comparing.scoring import BASELINES
from taoi_lab.reports.figures import (
    COLUMN,
    Plot,
    label,
    legend_below,
    log_axis,
    new_chart,
    new_figure,
    styles,
)

_MANY = 200
#: Bars end at this multiple of the best, and a tail at this share.
_LONGEST_BAR, _RARE = 4, 1e-4
#: The most policies that get a panel each.
_PANELS = 8


def _styles(comparison: Comparison, **shared: Any) -> dict[str, dict[str, Any]]:
    looks = styles([entry.name for entry in comparison.entries])
    return {name: look | shared for name, look in looks.items()}


def averages(comparison: Comparison) -> Plot:
    """Each policy's average cost as a bar, with its gap."""
    system, (name, reference) = comparison.setup.scenario, comparison.best.reference
    rows: list[dict[str, Any]] = []
    for entry in comparison.entries:
        low, high = (None if entry.exact else entry.simulation.cost_interval) or (None, None)
        rows.append(
            {"policy": entry.name, "average_cost": entry.best_known.average_cost, "low": low}
            | {"high": high, "gap": entry.gap, "reference": reference, "kind": entry.kind}
            | {"keeps_limit": entry.keeps_limit, "problem": entry.problem}
        )
    figure, axes = new_chart(0.6 + 0.24 * len(rows))
    end = min(max(reference, *(row["average_cost"] for row in rows)), _LONGEST_BAR * reference)
    for place, row in enumerate(rows):
        cost, within = row["average_cost"], row["keeps_limit"]
        look = {"color": "#8FC7EA"} if within else {"fill": False, "hatch": "////", "ec": "grey"}
        axes.barh(place, min(cost, end), **look)
        if row["high"] is not None and cost <= end:
            axes.plot([row["low"], row["high"]], [place] * 2, color="black", linewidth=1)
        text = f"{cost:,.1f} ({row['gap']:+z.1%})" if within else f"{cost:,.1f} (over limit)"
        text += " *" * bool(row["problem"])
        right = min(max(cost, reference, row["high"] or 0), end)
        axes.annotate(text, (right, place), (3, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(rows)), [label(row["policy"]) for row in rows])
    axes.axvline(reference, color="black", linestyle="--", linewidth=0.8)
    measure = "cost" if system.energy_price else "TAoI"
    axes.set(xlim=(0, end), ylim=(len(rows) - 0.4, -0.6))
    marks = "\n* may be too low" * any(row["problem"] for row in rows)
    figure.supxlabel(f"Average {measure}; the dashed line is the {name}{marks}", fontsize=8)
    return Plot("averages", figure, rows, wide=True)


def tails(comparison: Comparison) -> Plot:
    """The share of time in which TAoI exceeds each age."""
    (figure, axes), rows, looks = new_chart(), [], _styles(comparison)
    found = {entry.name: (entry, entry.tail()) for entry in comparison.entries}
    ends = sorted(int(np.count_nonzero(tail >= _RARE)) for _, tail in found.values())
    end = max(min(ends[-1], 4 * ends[0]), comparison.deadline or 0) + 1
    for place, (name, (entry, tail)) in enumerate(found.items()):
        ages = np.arange(min(len(tail), end + 1))[:: end // 2000 + 1]
        every = max(len(ages) // 6, 1)
        marks = every * place // len(found), every
        axes.plot(ages, tail[ages], label=label(name), markevery=marks, **looks[name])
        kind = entry.measures_kind
        rows += [{"policy": name, "age": a, "share_over": tail[a], "kind": kind} for a in ages]
    if comparison.deadline is not None:
        axes.axvline(comparison.deadline, color="grey", linewidth=0.8, label="deadline")
    axes.set(xlabel="Age (slots)", ylabel="Share of time with a higher TAoI")
    axes.set(xlim=(0, end), ylim=(_RARE, 1.3))
    log_axis(axes, "y")
    legend_below(axes)
    return Plot("tail", figure, rows)


def aoi_against_taoi(comparison: Comparison) -> Plot:
    (figure, axes), rows, looks = new_chart(), [], _styles(comparison, linestyle="none")
    for entry in comparison.entries:
        aoi, taoi = entry.measures(None)["average_aoi"], entry.best_known.average_taoi
        axes.plot(aoi, taoi, label=label(entry.name), **looks[entry.name])
        rows.append(
            {"policy": entry.name, "average_aoi": aoi, "average_taoi": taoi}
            | {"kind": entry.measures_kind}
        )
    axes.set(xlabel="Average plain AoI (slots)", ylabel="Average TAoI (slots)")
    axes.margins(0.1)
    legend_below(axes)
    return Plot("aoi", figure, rows)


def traces(comparison: Comparison) -> Plot:
    """The start of each policy's first simulated run."""
    runs = {entry.name: entry.simulation.trace for entry in comparison.entries[:_PANELS]}
    slots = min(
        int(8 * comparison.best.taoi_per_slot), *(run[-1].slot + 1 for run in runs.values())
    )
    figure, rows = new_figure(COLUMN, 0.35 + 0.95 * len(runs)), []
    charts = figure.subplots(len(runs), squeeze=False, sharex=True, sharey=True)[:, 0]
    highest = 0.0
    for axes, (name, trace) in zip(charts, runs.items(), strict=True):
        draw_sawtooth(axes, *(shown := before(trace, slots)))
        axes.set_title(label(name), loc="left")
        axes.set_ylabel("TAoI")
        axes.label_outer()
        highest = max(highest, axes.get_ylim()[1] / 1.2)
        rows += [
            {"policy": name, "slot": step.slot, "age": step.age, "signal": step.signal}
            | {"slots": length, "outcome": outcome_of(step).label}
            for step, length in zip(shown[0], lengths(*shown), strict=True)
        ]
    charts[0].set(xlim=(-1, slots + comparison.setup.scenario.packets), ylim=(0, highest))
    legend_below(charts[0], 3)
    return Plot("traces", figure, rows, wide=True)


def maps(comparison: Comparison) -> Plot:
    """Its rows give each age from which the probability of transmitting changes."""
    scenario = comparison.setup.scenario
    # The baselines are left out if there is no room for all.
    entries = sorted(comparison.entries, key=lambda entry: entry.name in BASELINES)
    policies = {entry.name: entry.exact.policy for entry in entries if entry.exact}
    panels = min(scenario.levels, 4) * (1 + scenario.bursty) if scenario.has_memory else 1
    policies = dict([*policies.items()][: max(_PANELS // panels, 2)])
    rows = [
        {"policy": name, **context.parts}
        | ({} if policy.beliefs is None else {"belief": policy.beliefs[context.place[1], index]})
        | {"from_age": age, "transmit": probability}
        for name, policy in policies.items()
        for context in contexts(scenario)
        for index in range(scenario.state_shape[3] if scenario.has_memory else 1)
        for age, probability in policy.spans(*context.place, index)
    ]
    figure = policy_maps({label(name): policy for name, policy in policies.items()}, 1, COLUMN)
    return Plot("policy_maps", figure, rows, wide=True)


def trade_off(comparison: Comparison) -> Plot:
    scenario, looks = comparison.setup.scenario, _styles(comparison, linestyle="none")
    free = scenario.replace(energy_price=0, duty_cycle=None)
    used = [duty for entry in comparison.entries if (duty := entry.best_known.duty_cycle) > 1e-6]
    lowest = min(*used, scenario.duty_cycle or 1, 0.2) / 2
    limits = np.geomspace(lowest, 1, 25 if np.prod(scenario.state_shape[:3]) < 200_000 else 8)
    if scenario.has_memory:
        best, name, kind = lower_bounds(free, limits).tolist(), "lower bound", "bound"
    else:
        best = [optimum(free.replace(duty_cycle=limit)).average_taoi for limit in limits]
        name, kind = "lowest possible", "exact"
    figure, axes = new_chart()
    axes.plot(limits, best, color="#777777", label=name)
    rows = [
        {"policy": name, "duty_cycle": limit, "average_taoi": taoi, "kind": kind}
        for limit, taoi in zip(limits, best, strict=True)
    ]
    for entry in comparison.entries:
        duty, taoi = entry.best_known.duty_cycle, entry.best_known.average_taoi
        axes.plot(max(duty, lowest), taoi, label=label(entry.name), **looks[entry.name])
        rows.append(
            {"policy": entry.name, "duty_cycle": duty, "average_taoi": taoi, "kind": entry.kind}
        )
    if scenario.duty_cycle is not None:
        axes.axvspan(scenario.duty_cycle, 1, color="#EEEEEE", zorder=0, label="over the limit")
    axes.set(xlabel="Duty cycle", ylabel=f"Average TAoI ({scenario.objective})")
    log_axis(axes, "x")
    log_axis(axes, "y")
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    legend_below(axes)
    return Plot("duty_cycle", figure, rows)


def device_rows(comparison: Comparison) -> list[dict]:
    return [
        {
            "policy": entry.name,
            "device": device,
            "average_taoi": taoi,
            "standard_error": entry.gap_interval and float(entry.simulation.device_error[device]),
            "kind": entry.kind,
        }
        for entry in comparison.entries
        for device, taoi in enumerate(entry.best_known.device_taoi.tolist())
    ]


def devices(comparison: Comparison) -> Plot:
    (figure, axes), size = new_chart(), len(comparison.setup.scenario.devices)
    for entry, look in zip(comparison.entries, _styles(comparison).values(), strict=True):
        look |= {"linestyle": "none"} | ({"markersize": 2} if size > _MANY else {})
        axes.plot(entry.best_known.device_taoi, label=label(entry.name), **look)
    axes.set(xlabel="Device", ylabel="Average TAoI (slots)", xlim=(-0.5, size - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    log_axis(axes, "y")
    legend_below(axes)
    return Plot("devices", figure, device_rows(comparison))


def indices(comparison: Comparison) -> Plot:
    policy, usual_age = comparison.best.index, comparison.best.average_taoi
    figure = priority_curves({"index": policy}, usual_age, COLUMN)
    return Plot("indices", figure, priority_rows(policy, usual_age))
