"""Results go to standard output; progress, notes and warnings go to standard error."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from taoi_gym.display.console import encodable
from taoi_gym.display.wording import Table
from taoi_gym.files.storage import stamped

_PLAIN_SECONDS, _PATIENCE = 5, 2


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(kind: str, content: Mapping[str, Any]) -> None:
    print(json.dumps(stamped(kind, content), allow_nan=False))


def print_table(table: Table) -> None:
    from rich import box, console
    from rich.table import Table as RichTable
    from rich.text import Text

    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(table.header):
        number = index in table.numeric
        shown.add_column(
            Text(title), justify="right" if number else "left", no_wrap=number, overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*(Text(encodable(cell, sys.stdout)) for cell in row))
    console.Console(width=None if sys.stdout.isatty() else 200).print(shown)


@contextmanager
def stages(first: str) -> Iterator[Callable[[str], None]]:
    """Yields stage(text), for work of unknown length. If that is slow, the stage is printed now and
    then."""
    texts, done, start = [first], threading.Event(), time.monotonic()

    def tell() -> None:
        wait = _PATIENCE
        while not done.wait(wait):
            say(f"{texts[-1]}... ({time.monotonic() - start:.0f} s)")
            wait = _PLAIN_SECONDS

    (teller := threading.Thread(target=tell, daemon=True)).start()
    try:
        yield texts.append
    finally:
        done.set()
        teller.join()


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int, str], None]]:
    """Yields progress(done, total, status): a bar on a terminal, or a line now and then."""
    if not sys.stderr.isatty():
        last = -float("inf")

        def line(done: int, total: int, status: str) -> None:
            nonlocal last
            if done == total or time.monotonic() - last > _PLAIN_SECONDS:
                last = time.monotonic()
                say(f"{title}: {done:,} of {total:,} ({done / total:.0%}) {status}".rstrip())

        yield line
        return
    from rich import console, progress

    columns = *progress.Progress.get_default_columns(), progress.TextColumn("{task.fields[status]}")
    with progress.Progress(
        *columns, console=console.Console(stderr=True), redirect_stdout=False
    ) as bar:
        task = bar.add_task(title, total=None, status="")
        yield lambda done, total, status: bar.update(
            task, completed=done, total=total, status=status
        )
