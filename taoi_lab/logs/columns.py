"""Choose a table's columns. One is taken if its name and its values both fit, and no other does.
Otherwise the user is asked."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from taoi_lab.logs import roles
from taoi_lab.logs.questions import Question
from taoi_lab.logs.roles import MISSING, TIME, Role
from taoi_lab.tables.table import PRESENT, Column, TextTable, listed
from taoi_lab.tables.times import Times, read_times

_SHOWN = 6
Taken = Iterable[int | None]


def merit(needs: Sequence[Sequence[Role]], given: Mapping[str, str], names: Sequence[str]) -> int:
    """How well these names meet the needs, for each of which one of several roles will do."""

    def of(role: Role) -> int:
        if role.name in given:
            return 2 * bool(roles.named(given[role.name], names))
        return max((2 - found[0] for name in names if (found := roles.rank(role, name))), default=0)

    return sum(max(map(of, [r for r in need if r.name in given] or need)) for need in needs)


def counts_up(texts: Sequence[str]) -> bool:
    """Whether these cells could be one counter's."""
    numbers = [int(text) for text in texts if re.fullmatch(r"[0-9]{1,10}", text)]
    steps = np.diff(numbers)
    steps = steps[steps != 0] * (1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
    steady = len(steps) > 1 and (steps > 0).mean() >= 0.85 and np.median(steps) <= 16
    return bool(steady and len(numbers) >= 0.8 * len(texts) and steps[steps > 0].min() == 1)


class Chooser:
    """`given` has the columns that the user named, and `known` those of a known format, by role."""

    def __init__(self, table: TextTable, given: Mapping[str, str]) -> None:
        self.table, self.given = table, given
        self.known: dict[str, list[int]] | None = None

    def name(self, place: int) -> str:
        return self.table.names[place].strip()

    def values(self, name: str) -> list[str]:
        return [text for text in self.table.sample.get(name, ()) if text.casefold() not in MISSING]

    def ask(self, problem: str, options: Iterable[tuple[Role, str]]) -> Question:
        """Show each column that could have a role, with a few of its values."""
        options = list(options)[:_SHOWN]
        samples = {n: self.table.sample[n] for _, n in options if n in self.table.sample}
        rows = list(zip(*samples.values(), strict=False))
        rows = [row for row in rows if len({*row}) > 1][:5] or rows[:5]  # where they differ
        shown = "".join(
            f"\n  {n!r}: {listed(row[i] for row in rows)}" for i, n in enumerate(samples)
        )
        answers = ({f"{role.name}_column": name} for role, name in options)
        return Question(f"{self.table.path}{problem}{shown}", answers)

    def by_values(
        self, role: Role, fits: Callable[[Sequence[str]], bool] | None = None
    ) -> list[str]:
        """The columns of any name whose values fit, and vary."""
        free = (name for name in self.table.sample if name not in self.given.values())
        # A number in a header is a row of data, which such a column would lose.
        named = (n for n in free if not (self.table.has_header and re.fullmatch(r"[\W\d]*", n)))
        return [
            n for n in named if len({*self.values(n)}) > 1 and (fits or role.fits)(self.values(n))
        ]

    def lacks(self, options: Mapping[Role, Sequence[str]], what: str = "") -> Question:
        what = what or f"{' or '.join(role.name for role in options)} column"
        found = f"it has {listed(self.table.sample)}"
        if not self.table.has_header:
            found = f"it has no header, so its columns are numbered 1 to {len(self.table.names)}"
        flags = " or ".join(role.argument for role in options)
        pairs = ((role, name) for role, names in options.items() for name in names)
        return self.ask(f" has no {what}: {found}. Name the column with {flags}", pairs)

    def all(self, role: Role, taken: Taken = ()) -> list[int]:
        """The columns whose names suit a role, the clearest first."""
        if (name := self.given.get(role.name)) is not None:
            if name.casefold() == "none":
                return []
            if not (found := roles.named(name, self.table.names)):
                raise self.lacks({role: self.by_values(role)}, f"column {name!r}")
            return found
        if self.known is not None:
            return self.known.get(role.name, [])
        ranks = ((roles.rank(role, name), place) for place, name in enumerate(self.table.names))
        places = (place for _, place in sorted(pair for pair in ranks if pair[0]))
        # A score may be a list, but nothing else holds fields.
        return [
            p
            for p in places
            if p not in taken and (role is roles.SCORE or not self._holds_fields(p))
        ]

    def _holds_fields(self, place: int) -> bool:
        inner = any(other.startswith(f"{self.table.names[place]}.") for other in self.table.names)
        return inner and not {*self.values(self.name(place))} - {PRESENT}

    def is_vague(self, role: Role, name: str) -> bool:
        return role.name not in self.given and (roles.rank(role, name) or [False])[0]

    def one(self, role: Role, taken: Taken = (), *, or_unfit: bool = False) -> int | None:
        """With `or_unfit`, a column whose name alone fits will do, so that reading it says why."""
        named = self.all(role, taken)
        found = [
            p for p in named if role.name in self.given or role.fits(self.values(self.name(p)))
        ]
        if not (found := found or named * or_unfit):
            return None
        tiers = itertools.groupby(found, lambda p: (roles.rank(role, self.name(p)) or ())[:2])
        best = list(next(tiers)[1])
        if len(best) > 1:
            first, *others = self.table.columns(best).values()
            if not all(first.text.equals(other.text) for other in others):
                names = [self.name(place) for place in best]
                problem = f": {' and '.join(map(repr, names[:5]))} could each be the {role.name}"
                raise self.ask(
                    f"{problem} column", ((role, n) for n in names if names.count(n) == 1)
                )
        name = self.name(best[0])
        rivals = [
            n for n in map(self.name, found[len(best) :]) if self.values(n) != self.values(name)
        ]
        if rivals or self.is_vague(role, name):
            why = f", and not {listed(rivals)}" if rivals else ", though its name is vague"
            self.table.warnings.append(
                f"{name!r} is taken as the {role.name} column{why}. Confirm or change that with "
                f"{role.argument}"
            )
        return best[0]

    def without_header(self, options: Mapping[Role, Sequence[str]]) -> None:
        """With no names to go by, take a column only if it is the one whose values fit."""
        if not (self.table.has_header or any(role.name in self.given for role in options)):
            if len(found := [(r, name) for r, names in options.items() for name in names]) != 1:
                raise self.lacks(options)
            role, name = found[0]
            self.given = {**self.given, role.name: name}
            self.table.warnings.append(
                f"{self.table.path} has no header, and column {name} is taken as the {role.name} "
                f"column for how it looks; {role.argument} takes a column's number"
            )

    def time_places(self, taken: Taken) -> list[int]:
        """A column of ISO 8601 times needs no name."""
        if (
            (found := self.all(TIME, taken)[:4])
            or TIME.name in self.given
            or self.table.unit != "row"
        ):
            return found
        samples = (self.table.sample.get(name.strip()) or [""] for name in self.table.names)
        return [
            p
            for p, s in enumerate(samples)
            if all(re.match(r"\d{4}-\d\d-\d\d[T ]\d", t) for t in s)
        ][:1]

    def times(self, columns: Sequence[Column]) -> tuple[Column, Times] | None:
        """The first of these that holds times."""
        dates = next((c for c in columns if roles.key(c.name) == "date"), None)
        for column in sorted(columns, key=lambda column: column.filled.mean() < 0.5):
            if (times := read_times(column, dates)) is not None:
                return column, times
        if columns and columns[0].filled.any():
            problem = f"the times in {columns[0].name!r} cannot be read; ISO 8601 and numbers can"
            if TIME.name in self.given:
                raise self.ask(f": {problem}", [(TIME, "none")])
            self.table.warnings.append(
                f"{problem}. Without them, pauses and restarts may be missed"
            )
        return None

    def account(self, used: Mapping[str, str], counts: Iterable[int], rows: int) -> list[str]:
        """What was read as what. A count that the file states must be among `counts`."""
        table = self.table
        if table.stated and {rows, *counts}.isdisjoint(table.stated):
            table.warnings.append(
                f"{table.path} states a count of {table.stated[0]:,}, which fits nothing that was "
                f"read from its {rows:,} {table.unit}s. Check that the file is whole"
            )
        parts = ", ".join(f"{name!r} as {role}" for role, name in used.items())
        first = f"Read {rows:,} {table.unit}s of {table.path}: {parts}."
        return [first, *table.set_aside_note(), *table.notes]
