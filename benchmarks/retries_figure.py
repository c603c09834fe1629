"""Draw docs/img/retries.png: the exact optimum against `retries`.

python benchmarks/retries_figure.py
"""

from pathlib import Path

import planners
from taoi_lab import load_scenario
from taoi_lab.reports.figures import as_png, new_figure

LINKS = {"retries": "Independent losses", "bursty": "A bursty link"}
COUNTS = range(21)


def main() -> None:
    figure = new_figure(9, 3.3)
    for axes, (name, title) in zip(figure.subplots(1, 2), LINKS.items(), strict=True):
        scenario = load_scenario(name)
        plain, *retried = (
            planners.solve(scenario.replace(retries=count)).average_taoi
            for count in (None, *COUNTS)
        )
        axes.axhline(
            plain, color="#C24E00", linestyle="--", label="without retries, as in the paper"
        )
        axes.plot(COUNTS, retried, "o-", color="#0072B2", markersize=4, label="with retries")
        axes.set(xlabel="retries", ylabel="Optimal TAoI (per-slot)", xticks=COUNTS[::4])
        axes.set_title(f"{title} (scenario {name})", loc="left", fontsize=10)
        print(f"{name}: {plain:.2f} without retries, then", *(f"{taoi:.2f}" for taoi in retried))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    Path(__file__).parent.parent.joinpath("docs/img/retries.png").write_bytes(as_png(figure, 110))


if __name__ == "__main__":
    main()
