"""Pictures of policies."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from taoi_gym import Scenario
from taoi_gym.observations import Context, beliefs, contexts

if TYPE_CHECKING:
    from planners.policies import Policy

_COLUMNS = 600
_THICKNESS = 0.02  # so that a single belief shows
_COLOURS = {"wait": "#EEEEEE", "sometimes": "#E69F00", "transmit": "#0072B2"}


def _paint(axes: Axes, edges: np.ndarray, rows: np.ndarray, probs: np.ndarray) -> None:
    """`probs` are by [row, age]."""
    kinds, palette = (probs > 0).astype(int) + (probs == 1), list(_COLOURS.values())
    axes.pcolormesh(
        edges, rows, kinds, cmap=ListedColormap(palette), vmin=0, vmax=2, rasterized=True
    )
    axes.set(xscale="log", xlabel="TAoI (slots)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if edges[-1] < 200 * edges[0] else (1,)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _by_signal(axes: Axes, scenario: Scenario, edges: np.ndarray, table: np.ndarray) -> None:
    labels = [context.words.replace("link ", "") for context in contexts(scenario)]
    _paint(axes, edges, np.arange(len(labels) + 1) - 0.5, table.reshape(len(table), -1).T)
    axes.hlines(np.arange(1, len(labels)) - 0.5, edges[0], edges[-1], color="white", lw=0.8)
    every = -(-len(labels) // 16)
    axes.set_yticks(range(0, len(labels), every), labels[::every])
    axes.set_ylabel("Signal, link" if scenario.bursty else "Signal")


def _by_belief(
    charts: list[Axes], scenario: Scenario, edges: np.ndarray, table: np.ndarray
) -> None:
    """White is a belief that the signal cannot come with."""
    for axes, context in zip(charts, _shown(scenario), strict=True):
        link, signal = context.place
        grid = np.unique(beliefs(scenario)[signal])
        rows = np.r_[grid[0] - _THICKNESS, (grid[1:] + grid[:-1]) / 2, grid[-1] + _THICKNESS]
        _paint(axes, edges, rows, table[:, link, signal, : len(grid)].T)
        axes.set(ylim=(0, 1), yticks=(0, 0.5, 1))
        axes.set_ylabel(f"Belief at\nsignal {context.words}".replace(", ", ",\n"))
        if axes is not charts[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)


def _shown(scenario: Scenario) -> list[Context]:
    """The contexts that get a map of beliefs: at most four signals, the highest first."""
    signals = np.linspace(0, scenario.levels - 1, 4).round()
    return [c for c in contexts(scenario)[::-1] if c.parts["signal"] in signals]


def policy_maps(policies: Mapping[str, "Policy"], columns: int = 2, width: float = 4.6) -> Figure:
    """Each policy's action in every state, over a logarithmic age that reaches the cap. Each
    column has this width."""
    scenario = next(iter(policies.values())).scenario
    low, high = scenario.packets, scenario.max_age
    ages = np.unique(np.geomspace(low, high, _COLUMNS).round().astype(int))
    edges = np.append(ages, high + 1) - 0.5
    columns = min(columns, len(policies))
    rows = -(-len(policies) // columns)
    panels = len(_shown(scenario)) if scenario.has_memory else 1
    height = 0.95 + (panels if scenario.has_memory else 0.2 * min(len(contexts(scenario)), 16))
    figure = Figure(
        figsize=(width * columns, rows * height * width / 4.6 + 0.4), layout="constrained"
    )
    places = figure.add_gridspec(rows * panels, columns)
    for index, (name, policy) in enumerate(policies.items()):
        row, column = divmod(index, columns)
        charts = [figure.add_subplot(places[row * panels + k, column]) for k in range(panels)]
        if scenario.has_memory:
            _by_belief(charts, scenario, edges, policy.table[ages - low])
        else:
            _by_signal(charts[0], scenario, edges, policy.table[ages - low])
        charts[0].set_title(name, loc="left", parse_math=False)
    randomised = any(policy.randomised for policy in policies.values())
    used = [kind for kind in _COLOURS if randomised or kind != "sometimes"]
    patches = [Patch(facecolor=_COLOURS[kind], edgecolor="grey", label=kind) for kind in used]
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)
    return figure
