"""Pictures of a fleet's policies."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from planners.fleet.index import IndexPolicy
from planners.fleet.schedules import Ranking

#: One for each kind of device that is shown.
_MARKERS = "os^vxD"
#: The ages shown reach this multiple of the usual one.
_REACH = 4


def _curves(policy: Ranking, usual_age: float) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For the first kinds of device: its first device, the ages, and the priorities by [age,
    signal] while the link is up."""
    tables = policy.indices if isinstance(policy, IndexPolicy) else policy.tables
    for kind, table in zip(policy.fleet.kinds[: len(_MARKERS)], tables, strict=False):
        shown = table[: int(_REACH * usual_age), -1]
        yield policy.fleet.devices.index(kind), kind.packets + np.arange(len(shown)), shown


def priority_rows(policy: Ranking, usual_age: float) -> list[dict[str, Any]]:
    return [
        {"like_device": device, "age": ages[row], "signal": signal, "index": value}
        for device, ages, shown in _curves(policy, usual_age)
        for (row, signal), value in np.ndenumerate(shown)
    ]


def priority_curves(
    policies: Mapping[str, Ranking], usual_age: float, width: float = 4.6
) -> Figure:
    """The priority of the best and the worst signal, by age. Each policy's panel has this width."""
    figure = Figure(figsize=(width * len(policies), 0.9 * width), layout="constrained")
    for place, (name, policy) in enumerate(policies.items()):
        axes, label = figure.add_subplot(1, len(policies), place + 1), "Priority"
        if isinstance(policy, IndexPolicy):
            label, unit = "Whittle index", 10 ** np.ceil(np.log10(policy.reserve or 1))
            axes.axhline(policy.reserve, color="black", linewidth=0.8, label="reserve price")
            axes.set_yscale("symlog", linthresh=unit)
            axes.yaxis.set_major_formatter("{x:,g}")
        for index, (device, ages, shown) in enumerate(_curves(policy, usual_age)):
            worst, *_, best = shown.sum(axis=0).argsort()
            look: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[index]}
            look |= {"markevery": 0.25, "markersize": 4, "markerfacecolor": "none", "linewidth": 1}
            axes.plot(ages, shown[:, best], label=f"like device {device}", **look)
            axes.plot(ages, shown[:, worst], linestyle=":", **look)
        axes.set(xlabel="TAoI (slots)", ylabel=label)
        axes.set_title(name, loc="left", parse_math=False)
    keys = {
        k: h for axes in figure.axes for h, k in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    title, columns = "Solid: the best signal. Dotted: the worst", 2 * len(policies)
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=columns, frameon=False, title=title
    )
    return figure
