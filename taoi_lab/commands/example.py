"""taoi example"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from taoi_lab.commands.flags import option
from taoi_lab.commands.terminal import say
from taoi_lab.logs.example import write_example


@dataclass
class Flags:
    out: Annotated[Path, option("Folder for frames.csv and link.csv", "DIR", "example")] = Path(
        "example"
    )


def run(flags: Flags, command: str) -> None:
    write_example(flags.out)
    say(f"Wrote {flags.out / 'frames.csv'} and {flags.out / 'link.csv'}.")
