"""Pictures of policies."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from planners.policies import Policy
from taoi_gym.observations import contexts

_COLUMNS = 600
_COLOURS = {"wait": "#EEEEEE", "sometimes": "#E69F00", "transmit": "#0072B2"}


def policy_maps(policies: Mapping[str, Policy], columns: int = 2) -> Figure:
    """Each policy's action in every state, over a logarithmic age that reaches the cap."""
    scenario = next(iter(policies.values())).scenario
    low, high = scenario.packets, scenario.max_age
    ages = np.unique(np.geomspace(low, high, _COLUMNS).round().astype(int))
    edges = np.append(ages, high + 1) - 0.5
    labels = [context.words.replace("link ", "") for context in contexts(scenario)]
    columns = min(columns, len(policies))
    rows = -(-len(policies) // columns)
    height = 0.95 + 0.2 * min(len(labels), 16)
    figure = Figure(figsize=(4.6 * columns, rows * height + 0.4), layout="constrained")
    for index, (name, policy) in enumerate(policies.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        chances = policy.table[ages - low].reshape(len(ages), -1).T
        kinds = (chances > 0).astype(int) + (chances == 1)
        palette = ListedColormap(list(_COLOURS.values()))
        axes.pcolormesh(
            edges, np.arange(len(labels) + 1) - 0.5, kinds, cmap=palette, vmin=0, vmax=2
        )
        axes.hlines(np.arange(1, len(labels)) - 0.5, edges[0], edges[-1], color="white", lw=0.8)
        every = -(-len(labels) // 16)
        axes.set_yticks(range(0, len(labels), every), labels[::every])
        axes.set(
            xscale="log",
            xlabel="TAoI (slots)",
            ylabel="Signal, link" if scenario.bursty else "Signal",
        )
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_title(name, loc="left", fontsize=10, parse_math=False)
    randomised = any(policy.randomised for policy in policies.values())
    used = [kind for kind in _COLOURS if randomised or kind != "sometimes"]
    patches = [Patch(facecolor=_COLOURS[kind], edgecolor="grey", label=kind) for kind in used]
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)
    return figure
