"""taoi reproduce"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from taoi_lab.commands.flags import Scheduler, Workers, option
from taoi_lab.commands.terminal import print_table, progress_bar, say


@dataclass
class Flags:
    out: Annotated[Path, option("Folder for the figures and the page", "DIR", "results/paper")] = (
        Path("results/paper")
    )
    agents: Annotated[bool, option("Add trained PPO and DQN points, which takes far longer")] = (
        False
    )
    steps: Annotated[int | None, option("Decisions to train each agent on")] = None
    images: Annotated[Path | None, option("Draw the network figure from CIFAR-10 here", "ROOT")] = (
        None
    )
    weights: Annotated[
        Path, option("With --images, the folder of train-classifier's runs", "DIR", "runs")
    ] = Path("runs")
    workers: Workers = None
    scheduler: Scheduler = None


def run(flags: Flags, command: str) -> None:
    from taoi_lab.paper.reproduction import reproduce  # loads matplotlib

    with progress_bar("Jobs") as progress:
        verdicts = reproduce(progress=progress, **vars(flags))
    print_table(verdicts)
    say(f"Wrote {flags.out / 'index.html'}, with each figure as PDF, PNG and CSV beside it.")
