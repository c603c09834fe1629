"""A classifier's table as the truth and the score of each frame, in order."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from taoi_gym import InputError
from taoi_gym.errors import choice, spelled
from taoi_lab.logs import class_scores, roles
from taoi_lab.logs.roles import LABEL, PREDICTION, SCORE, SEQUENCE, TIME
from taoi_lab.tables import cells
from taoi_lab.tables.table import PRESENT, TEXT, Column, TextTable, Wanted, listed
from taoi_lab.tables.times import read_times

Rows = slice | np.ndarray

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "<na>"}
#: How a column of scores may name the two classes of a label that is a flag.
_TWO_CLASSES = (
    ("0", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("neg", "pos"),
    ("negative", "positive"),
)


@dataclass(frozen=True)
class FrameLog:
    targets: np.ndarray
    #: Scores, or the predictions 0 and 1.
    scores: np.ndarray
    scored: bool
    columns: dict[str, str]
    #: Whether each frame but the first follows the one before it in the same sequence.
    follows: np.ndarray
    #: Whether the scores were made from the confidence of the predicted class.
    from_confidence: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def wanted(given: Mapping[str, str]) -> Wanted:
    return Wanted([[LABEL], [SCORE, PREDICTION]], given)


def _by_content(table: TextTable, given: Mapping[str, str]) -> dict[str, str]:
    """Without a header: the one column of flags, and the one of fractions."""
    flags = [name for name, texts in table.sample.items() if all(map(cells.is_flag, texts))]
    fractions = [
        name
        for name, texts in table.sample.items()
        if name not in flags
        and all(t[:2] in ("0.", "0,", "1.", "1,", "0", "1") or "e-" in t for t in texts)
    ]
    found = {}
    for need, names in (([LABEL], flags), ([SCORE, PREDICTION], fractions)):
        if not any(role.name in given for role in need):
            if len(names := [name for name in names if name not in given.values()]) != 1:
                raise table.lacks(*need)
            found[need[0].name] = names[0]
            table.warnings.append(
                f"{table.path} has no header, and column {names[0]} is taken as the {need[0].name} "
                f"for how it looks; {need[0].argument} takes a column's number"
            )
    return found


def _names(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's class as a code, and the classes' names."""
    known: dict[str, int] = {}
    return column.parse(
        lambda text: known.setdefault(cells.name(text), len(known)), np.int32
    ), list(known)


def _target_names(classes: Sequence[str], targets: Sequence[str]) -> list[str]:
    entries = [re.sub(r"^(\d+)\.0+$", r"\1", text.strip().casefold()) for text in targets]
    names = [n.strip() for e in entries for n in ([e] if e in classes else e.split(","))]
    return [
        choice("class", name, classes[:1000]) if name not in classes else name for name in names
    ]


def _as_flags(column: Column) -> np.ndarray:
    try:
        return column.parse(cells.flag, bool)
    except InputError as error:
        if "1/0" not in str(error):
            raise
        classes = listed(column.distinct[1][:30].to_pylist())
        raise InputError(
            f"{error}. If these are classes ({classes}), say which are targets with "
            f"{spelled('targets')}; if they are scores, give {SCORE.argument}"
        ) from None


def _predicted(column: Column, classes: Sequence[str], targets: Sequence[str] | None) -> np.ndarray:
    if targets is None:
        return _as_flags(column)
    codes, names = _names(column)
    if not set(names).isdisjoint(classes):
        if unknown := [name for name in targets if name not in names]:
            column.table.warnings.append(
                f"{column.name!r} never says {listed(unknown)}; it has {listed(names[:30])}"
            )
        return np.isin(names, targets)[codes]
    if not all(map(cells.is_flag, names)):
        raise InputError(
            f"{column.table.path}: {column.name!r} has the classes {listed(names[:10])}, and the "
            f"labels have {listed(classes[:10])}; give both the same names"
        )
    column.table.warnings.append(
        f"{column.name!r} has no class's name, so its 1, yes or true is taken to mean a target"
    )
    return column.parse(cells.flag, bool)


def _names_classes(table: TextTable, label: int) -> int | None:
    """The one other column that holds the labels' class names, which must be the predictions."""
    seen = [{text.casefold() for text in table.sample.get(n.strip(), ())} for n in table.names]
    classes = {name for name in seen[label] if not name.isdigit()}
    found = [
        place
        for place, names in enumerate(seen)
        if place != label and len(names & classes) >= max(len(names) / 2, 2)
    ]
    if len(found) != 1:
        return None
    table.warnings.append(
        f"{table.names[found[0]]!r} holds class names, and is taken as the prediction. Confirm or "
        f"change that with {PREDICTION.argument}"
    )
    return found[0]


def _shows(
    column: Column, codes: np.ndarray, classes: Sequence[str], targets: Sequence[str]
) -> np.ndarray:
    """A label may list several classes, but must not be missing."""
    for code, name in enumerate(classes):
        if name in _MISSING and name not in targets:
            raise column.error(
                int(np.argmax(codes == code)), f"{name!r} is no label; fill it in or delete the row"
            )
    if "none" in classes and "none" not in targets:
        column.table.notes.append("The label 'none' counts as a class, and not as a missing label.")
    shown = [
        not set(targets).isdisjoint({name, *map(str.strip, re.split("[,;|]", name))})
        for name in classes
    ]
    return np.array(shown)[codes]


def _newest_first(table: TextTable) -> bool:
    for place in table.find_all(TIME, {})[:1]:
        times = read_times(
            pa.chunked_array([table.sample.get(table.names[place].strip(), ())], TEXT)
        )
        if times is not None and len(times) > 2:
            return bool((np.diff(times) <= 0).all() and (np.diff(times) < 0).sum() > 1)
    return False


def _in_sequences(columns: list[Column], rows: range) -> tuple[Rows, np.ndarray]:
    """`rows` with each sequence's together, and whether each follows the one before it."""
    chosen = slice(rows.start, rows.stop if rows.stop >= 0 else None, rows.step)
    if not columns:
        return chosen, np.ones(len(rows) - 1, bool)
    codes = np.zeros(len(rows), np.int64)
    for column in columns:
        both = codes * len(column.distinct[1]) + column.distinct[0][chosen]
        codes = pa.array(both).dictionary_encode().indices.to_numpy().astype(np.int64)
    order = np.argsort(codes, kind="stable")
    return rows.start + rows.step * order, np.diff(codes[order]) == 0


class _Reader:
    """Reads the labels at once, and the classifier's output in the way that is asked for."""

    def __init__(
        self,
        table: TextTable,
        given: Mapping[str, str],
        targets: Sequence[str] | None,
        part: Callable[[int], slice],
        scored: bool,
    ) -> None:
        self.table = table
        asked = [table.find(role, given) for role in (PREDICTION, SCORE) if role.name in given]
        if (label := table.find(LABEL, given, asked)) is None:
            raise table.lacks(LABEL)
        prediction = None if scored else table.find(PREDICTION, given, [label])
        score = None if prediction is not None else table.find(SCORE, given, [label])
        if prediction is None:
            prediction = next(iter(table.find_all(PREDICTION, given, [label, score])), None)
        if prediction is None and score is not None and targets:
            prediction = _names_classes(table, label)
        self.taken = [label, prediction, score]
        parting = table.find_all(SEQUENCE, given, self.taken)
        columns = table.columns([*self.taken, *parting])
        self.prediction, self.score = (None if p is None else columns[p] for p in self.taken[1:])
        self.used = {LABEL.name: columns[label].name}
        codes, self.classes = _names(columns[label])
        self.targets = _target_names(self.classes, targets) if targets else None
        if self.targets:
            truth = _shows(columns[label], codes, self.classes, self.targets)
        else:
            truth = _as_flags(columns[label])
        rows = range(len(truth))
        if _newest_first(table):
            rows = rows[::-1]
            table.notes.append("The frames are listed newest first, and are read from the end.")
        # A column with a value for each row numbers the frames, and parts nothing.
        parts = [
            column
            for column in map(columns.__getitem__, parting)
            if SEQUENCE.name in given or 1 < len(column.distinct[1]) <= 0.8 * len(rows)
        ]
        self.rows, self.follows = _in_sequences(parts, rows[part(len(rows))])
        self.truth = truth[self.rows]
        if parts:
            self.used[SEQUENCE.name] = " and ".join(column.name for column in parts)
            count = (~self.follows).sum() + 1
            table.notes.append(f"{count:,} sequences; no step between two is counted.")

    def predictions(self) -> np.ndarray:
        assert self.prediction is not None
        return _predicted(self.prediction, self.classes, self.targets)[self.rows]

    def class_scores(self, mark: str | None) -> np.ndarray | None:
        """From a column for each class, if the table has such."""
        table, found = self.table, dict[int, bool]()
        for classes in [self.classes] if self.targets else _TWO_CLASSES:
            targets = self.targets or classes[1:]
            found = found or class_scores.class_columns(table.names, classes, targets, self.taken)
        if not found:
            return None
        each = {p: column.scores(mark)[self.rows] for p, column in table.columns(found).items()}
        scores, how = class_scores.target_score(each, found)
        self.used[SCORE.name] = name = " + ".join(table.names[p] for p in found if found[p])
        table.notes.append(f"Of {len(found)} classes' scores, the targets' {how} is used.")
        if np.array_equal(scores, self.truth):
            table.warnings.append(f"{name!r} is never wrong, so it may be the label itself")
        return scores

    def single_score(self, column: Column, mark: str | None, confidence: bool | None) -> np.ndarray:
        scores, self.used[SCORE.name] = column.scores(mark)[self.rows], column.name
        if confidence is None and self.prediction is not None:
            with contextlib.suppress(InputError):  # the scores can do without the predictions
                names = {*self.classes, *_names(self.prediction)[1]}
                two = self.targets is None or len(names) <= 2
                confidence = class_scores.is_confidence(scores, self.predictions(), two)
        if confidence and self.prediction is not None:
            self.used[PREDICTION.name] = self.prediction.name
            self.table.notes.append(
                f"{column.name!r} is the confidence of the predicted class. The score is 0.5 plus "
                "half of it where that is a target, and else 0.5 less half of it."
            )
            return class_scores.from_confidence(scores, self.predictions())
        if confidence:
            raise self.table.lacks(PREDICTION)
        if 0.5 <= scores.min() < scores.max() <= 1:
            self.table.warnings.append(
                f"{column.name!r} is never below 0.5. If it is the confidence of the predicted "
                f"class, name the column of that class with {PREDICTION.argument}"
            )
        return scores


def read_frames(
    table: TextTable,
    given: Mapping[str, str],
    targets: Sequence[str] | None,
    mark: str | None,
    part: Callable[[int], slice],
    scored: bool,
    confidence: bool | None,
) -> FrameLog:
    """See `Logs.read_frames` for the last two."""
    if not table.has_header:
        given = {**given, **_by_content(table, given)}
    scored = scored or SCORE.name in given
    reader = _Reader(table, given, targets, part, scored)
    score, used, values = reader.score, reader.used, None
    holds_list = score is not None and score.text[0].as_py() == PRESENT
    own_column = score is not None and not holds_list and (SCORE.name in given or not targets)
    if (scored or reader.prediction is None) and not own_column:
        values = reader.class_scores(mark)
    if values is None and score is not None:
        values = reader.single_score(score, mark, confidence)
    if values is None:
        if reader.prediction is None:
            raise table.lacks(SCORE, PREDICTION)
        values, used[PREDICTION.name] = reader.predictions().astype(np.int8), reader.prediction.name
    if LABEL.name not in given and roles.is_hint(LABEL, used[LABEL.name]):
        table.warnings.append(
            f"{used[LABEL.name]!r} is taken as the true label on its name alone. Confirm or "
            f"change that with {LABEL.argument}"
        )
    return FrameLog(
        targets=reader.truth,
        scores=values,
        scored=SCORE.name in used,
        columns=used,
        follows=reader.follows,
        from_confidence=used.keys() >= {SCORE.name, PREDICTION.name},
        notes=[*table.set_aside_note(), *table.notes],
        warnings=table.warnings,
    )
