"""Pictures of a fleet's policies."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from planners.fleet.index import IndexPolicy
from planners.fleet.schedules import Ranking

_KINDS = 6
#: The ages shown reach this multiple of the usual one.
_REACH = 4


def priority_curves(policies: Mapping[str, Ranking], usual_age: float) -> Figure:
    """For the first kinds of device, the priority of the best and the worst signal, by age."""
    rows = -(-len(policies) // 2)
    figure = Figure(figsize=(9.2, 3.2 * rows + 0.6), layout="constrained")
    for place, (name, policy) in enumerate(policies.items()):
        axes, fleet = figure.add_subplot(rows, min(len(policies), 2), place + 1), policy.fleet
        tables, label = policy.tables, "Priority"
        if isinstance(policy, IndexPolicy):
            tables, label = policy.indices, "Whittle index"
            axes.axhline(policy.reserve, color="black", linewidth=0.8, label="reserve")
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(max(policy.reserve, 1))))
        for index, (kind, table) in enumerate(zip(fleet.kinds[:_KINDS], tables, strict=False)):
            shown = table[: int(_REACH * usual_age), -1]
            ages, order = kind.packets + np.arange(len(shown)), shown.sum(axis=0).argsort()
            like = f"like device {fleet.devices.index(kind)}"
            axes.plot(ages, shown[:, order[-1]], color=f"C{index}", label=like)
            axes.plot(ages, shown[:, order[0]], color=f"C{index}", linestyle=":")
        axes.set(xlabel="TAoI (slots)", ylabel=label)
        axes.set_title(name, loc="left", fontsize=10, parse_math=False)
    keys = {
        k: h for axes in figure.axes for h, k in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    title = "Solid for the best signal and dotted for the worst, with the link up"
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=5, frameon=False, title=title
    )
    return figure
