"""taoi example"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from taoi_lab.commands.flags import option
from taoi_lab.commands.terminal import say
from taoi_lab.fitting.example import write_example


@dataclass
class Flags:
    out: Annotated[Path, option("Folder for frames.csv and link.csv", "DIR", "example")] = Path(
        "example"
    )
    scene: Annotated[bool, option("Let targets and the classifier's errors come in runs")] = False


def run(flags: Flags, command: str) -> None:
    write_example(flags.out, flags.scene)
    say(f"Wrote {flags.out / 'frames.csv'} and {flags.out / 'link.csv'}.")
