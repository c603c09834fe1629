"""A classifier's table as the truth and the score of each frame, in order."""

import contextlib
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from taoi_gym import InputError
from taoi_gym.errors import choice, spelled
from taoi_lab.logs import class_scores, timeline
from taoi_lab.logs.columns import Chooser, merit
from taoi_lab.logs.ordering import fill_forward
from taoi_lab.logs.outputs import FORMS, Output
from taoi_lab.logs.questions import Question
from taoi_lab.logs.roles import (
    CORRECT,
    FRAME,
    IMAGE,
    LABEL,
    MISSING,
    PREDICTION,
    SCORE,
    SEQUENCE,
    TIME,
)
from taoi_lab.logs.timeline import Clock, Rows, Spacing
from taoi_lab.tables import cells
from taoi_lab.tables.table import PRESENT, Column, Wanted, listed

#: How a column of scores may name the two classes of a label that is a flag.
_TWO_CLASSES = [
    pair.split("/") for pair in ("0/1", "false/true", "no/yes", "neg/pos", "negative/positive")
]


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
    from_confidence: bool
    notes: list[str]
    warnings: list[str]
    #: The scores of the frames that have no label, and are left out.
    unlabelled: np.ndarray
    spacing: Spacing
    output: Output


def wanted(given: Mapping[str, str]) -> Wanted:
    return Wanted(functools.partial(merit, [[LABEL], [SCORE, PREDICTION]], given))


def _names(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's class as a code, and the classes' names."""
    known: dict[str, int] = {}
    codes = column.parse(
        lambda text: known.setdefault(text and cells.name(text), len(known)), np.int32
    )
    return codes, list(known)


def _target_names(classes: Sequence[str], targets: Sequence[str]) -> list[str]:
    entries = [re.sub(r"^(\d+)\.0+$", r"\1", text.strip().casefold()) for text in targets]
    names = [n.strip() for e in entries for n in ([e] if e in classes else e.split(","))]
    return [
        choice("class", name, classes[:1000]) if name not in classes else name for name in names
    ]


def _spellings(column: Column, names: list[str], targets: list[str]) -> tuple[int | str, ...]:
    """The `targets` as a device has them: as numbers, or else as text in each spelling."""
    if all(re.fullmatch(r"-?[0-9]{1,9}", name) for name in (*names, *targets)):
        return tuple(map(int, targets))
    seen = [text for text in column.distinct[1].to_pylist() if cells.name(text) in targets]
    return tuple(dict.fromkeys([*targets, *seen]))


def _in_percent(column: Column) -> bool:
    return column.text[0].as_py().endswith("%")


def _as_flags(column: Column, missing: Sequence[str] = ()) -> np.ndarray:
    try:
        return column.parse(lambda t: -1 if t.casefold() in missing else cells.flag(t), np.int8)
    except InputError as error:
        if "1/0" not in str(error):
            raise
        classes = [
            text for text in column.distinct[1][:30].to_pylist() if text.casefold() not in MISSING
        ]
        raise Question(
            f"{error}. If these are classes ({listed(classes)}), say which are targets with "
            f"{spelled('targets')}; if they are scores, give {SCORE.argument}",
            [{"targets": name} for name in classes],
        ) from None


def _are_fractions(texts: Sequence[str]) -> bool:
    return (
        SCORE.fits(texts)
        and not LABEL.fits(texts)
        and all(re.match(r"[01]([.,]|$)|.*e-", t) for t in texts)
    )


def _clocks(
    chooser: Chooser, frame: Column | None, times: list[Column]
) -> tuple[Clock | None, Clock | None]:
    """The frames' times, and their numbers. Plain numbers are times only if they run one way."""
    found: list[Clock | None] = [None, None]
    if timed := chooser.times(times):
        name, (values, in_seconds) = timed[0].name, timed[1]
        values = fill_forward(values, ~np.isnan(values))
        rises, falls = (np.mean(np.diff(values, prepend=values[0]) * sign > 0) for sign in (1, -1))
        if (
            TIME.name in chooser.given
            or min(rises, falls) < 0.1
            or np.median(values) > 1e8 * in_seconds > 0
        ):
            found[0] = Clock(name, values, in_seconds)
    if frame is not None and frame.filled.all():
        found[1] = Clock(frame.name, frame.counters().astype(float), False)
    time, number = (c if c is not None and np.ptp(c.values) else None for c in found)
    return time, number


class _Reader:
    """Reads the labels at once, and the classifier's output in the way that is asked for."""

    def __init__(
        self,
        chooser: Chooser,
        targets: Sequence[str] | None,
        part: Callable[[int], slice],
        scored: bool,
        fitted: Mapping[str, Any] | None,
    ) -> None:
        self.chooser, self.table, self.fitted = chooser, chooser.table, fitted
        #: The predictions that mean a target.
        self.positives: tuple[int | str, ...] = (1,)
        self.taken = self._choose(targets, scored)
        label, prediction, score, correct = self.taken
        parting, times = chooser.all(SEQUENCE, self.taken), chooser.time_places(self.taken)
        frames = chooser.all(FRAME, self.taken) if chooser.given.get(TIME.name) != "none" else []
        frame = next((p for p in frames if FRAME.fits(chooser.values(chooser.name(p)))), None)
        named = chooser.all(IMAGE, self.taken)[:1] if chooser.given.get(TIME.name) != "none" else []
        columns = self.table.columns([*self.taken, *parting, *times, frame, *named])
        self.prediction, self.score, self.correct, numbers = (
            None if place is None else columns[place]
            for place in (prediction, score, correct, frame)
        )
        assert label is not None
        self.used, truth = {LABEL.name: columns[label].name}, self._truth(columns[label], targets)
        self.count, (time, number) = (
            len(truth),
            _clocks(chooser, numbers, [columns[p] for p in times]),
        )
        # A column with a value for each row numbers the frames, and parts nothing.
        parts = [
            column
            for column in map(columns.__getitem__, parting)
            if SEQUENCE.name in chooser.given or 1 < len(column.distinct[1]) <= 0.8 * len(truth)
        ]
        self.rows, self.follows = timeline.arrange(
            self.table, len(truth), parts, time or number, part
        )
        self.truth = truth[self.rows]
        self.time, self.number = (
            c and c._replace(values=c.values[self.rows]) for c in (time, number)
        )
        self.used |= {role.name: c.name for role, c in ((TIME, time), (FRAME, number)) if c}
        #: What tells which rows belong to one frame. A file that many rows share is a video.
        self.key = self.number
        if named and not number and len((image := columns[named[0]]).distinct[1]) > len(truth) / 20:
            self.key = Clock(image.name, image.distinct[0][self.rows].astype(float), False)
        if parts:
            self.used[SEQUENCE.name] = names = " and ".join(column.name for column in parts)
            count = (~self.follows).sum() + 1
            self.table.notes.append(f"{count:,} sequences; no step between two is counted.")
            if (
                SEQUENCE.name not in chooser.given
                and np.count_nonzero(np.diff(parts[0].distinct[0])) > 2 * count
            ):
                self.table.warnings.append(
                    f"the rows are regrouped by {names!r}; to keep their order, give "
                    f"{spelled('sequence_column', 'none')}"
                )

    def _choose(self, targets: Sequence[str] | None, scored: bool) -> tuple[int | None, ...]:
        """The columns of the label, the prediction, the score, and whether it was right."""
        chooser, names = (
            self.chooser,
            {n.strip().casefold() for t in targets or () for n in (t, *t.split(","))},
        )
        role = (
            LABEL
            if not targets
            else LABEL._replace(fits=lambda texts: not names.isdisjoint(map(str.casefold, texts)))
        )
        chooser.without_header({role: chooser.by_values(role)})
        if PREDICTION.name not in chooser.given:
            chooser.without_header({SCORE: chooser.by_values(SCORE, _are_fractions)})
        asked = [chooser.one(each) for each in (PREDICTION, SCORE) if each.name in chooser.given]
        if (label := chooser.one(role, asked, or_unfit=True)) is None:
            raise chooser.lacks({role: chooser.by_values(role)})
        prediction = None if scored else chooser.one(PREDICTION, [label])
        score = None if prediction is not None else chooser.one(SCORE, [label], or_unfit=True)
        guesses = chooser.all(PREDICTION, [label, score])
        fitting = [p for p in guesses if PREDICTION.fits(chooser.values(chooser.name(p)))]
        if prediction is None and score is None and len(guesses) == 1 and not fitting:
            score = guesses[0]  # as Keras calls its scores
        if prediction is None and not fitting and score is not None and targets:
            fitting = self._with_classes(label)
        prediction = next(iter(fitting), None) if prediction is None else prediction
        return (
            label,
            prediction,
            score,
            None
            if targets or PREDICTION.name in chooser.given
            else chooser.one(CORRECT, [label, prediction]),
        )

    def _with_classes(self, label: int) -> list[int]:
        """The one other column with the labels' class names, which must be the predictions."""
        chooser = self.chooser
        seen = [
            {t.casefold() for t in chooser.values(n.strip()) if not t.isdigit()}
            for n in self.table.names
        ]
        found = [
            p
            for p, s in enumerate(seen)
            if p != label and len(s & seen[label]) >= max(len(s) / 2, 2)
        ]
        if len(found) != 1:
            return []
        self.table.warnings.append(
            f"{chooser.name(found[0])!r} holds class names, and is taken as the prediction. "
            f"Confirm or change that with {PREDICTION.argument}"
        )
        return found

    def _truth(self, column: Column, targets: Sequence[str] | None) -> np.ndarray:
        """A label may list several classes."""
        codes, classes = _names(column)
        self.targets = _target_names(classes, targets) if targets else []
        self.classes = [name for name in classes if name not in MISSING or name in self.targets]
        if not self.targets:
            return _as_flags(column, [*MISSING, *["-1"] * ("0" in classes)])
        if "none" in classes and "none" not in self.targets:
            self.table.notes.append(
                "The label 'none' counts as a class, and not as a missing label."
            )
        shown = (
            {name, *map(str.strip, re.split("[,;|]", name))} & {*self.targets} for name in classes
        )
        truth = [
            1 if s else 0 if name in self.classes else -1
            for s, name in zip(shown, classes, strict=True)
        ]
        return np.array(truth, np.int8)[codes]

    def predictions(self) -> np.ndarray:
        if (column := self.prediction) is None:
            assert self.correct is not None
            return (self.truth > 0) == self.correct.parse(cells.flag, bool)[self.rows]
        codes, names = _names(column)
        if "" in names:
            column.parse(cells.name, str)  # which names the row
        if self.targets and not {*names}.isdisjoint(self.classes):
            if unknown := [name for name in self.targets if name not in names]:
                self.table.warnings.append(
                    f"{column.name!r} never says {listed(unknown)}; it has {listed(names[:30])}"
                )
            self.positives = _spellings(column, names, self.targets)
            return np.isin(names, self.targets)[codes][self.rows]
        if {*names} == {"-1", "1"}:  # outlier detectors write −1 for a target, and others 1
            plus = (np.array(names) == "1")[codes][self.rows]
            targets = self.truth > 0
            sign = 1 if np.mean(plus & targets) >= plus.mean() * targets.mean() else -1
            if (known := (self.fitted or {}).get("targets")) in ([1], [-1]):
                sign = known[0]
            self.positives = (sign,)
            self.table.warnings.append(
                f"in {column.name!r}, {sign} is taken to mean a target, as the labels suggest"
            )
            return plus == (sign > 0)
        if self.targets:
            if not all(cells.parses(cells.flag, name) for name in names):
                raise InputError(
                    f"{self.table.path}: {column.name!r} has the classes {listed(names[:10])}, and "
                    f"the labels have {listed(self.classes[:10])}; give both the same names"
                )
            self.table.warnings.append(
                f"{column.name!r} has no class's name, so its 1, yes or true is taken to mean a "
                "target"
            )
        return _as_flags(column)[self.rows] > 0

    def _settle(self, found: Output) -> None:
        """A replay keeps to the form that the fit found in the same columns."""
        self.form = found
        if self.fitted and (known := Output.from_dict(self.fitted)).columns == found.columns:
            if known.by_class == found.by_class:
                self.form = replace(found, form=known.form, zero=known.zero, scale=known.scale)
        if self.form != found:
            self.table.warnings.append(
                f"{listed(found.columns)} are read as in the fit, although these rows suggest "
                "another scale. If the classifier's outputs have changed, fit again"
            )

    def class_scores(self, mark: str | None) -> np.ndarray | None:
        """From a column for each class, if the table has such."""
        table, found = self.table, dict[int, bool]()
        for classes in [self.classes] if self.targets else _TWO_CLASSES:
            targets = self.targets or classes[1:]
            found = found or class_scores.class_columns(table.names, classes, targets, self.taken)
        if not found:
            return None
        columns = [column for _, column in sorted(table.columns(found).items())]
        values = np.stack([column.scores(mark)[self.rows] for column in columns], axis=1)
        places = tuple(index for index, place in enumerate(sorted(found)) if found[place])
        names = tuple(column.name for column in columns)
        given = Output("sum", names, places, percent=_in_percent(columns[0]))
        # A scenario that was fitted without a record of the form took quantised scores as logits.
        self._settle(class_scores.class_output(values, given, quantised=self.fitted != {}))
        scores = self.form.class_score(values) if self.form.by_class else values[:, 0]
        self.used[SCORE.name] = name = " + ".join(table.names[p] for p in found if found[p])
        kind = "quantised probabilities" if self.form.quantised else "scores"
        table.notes.append(f"Of {len(found)} classes' {kind}, {FORMS[self.form.form]} is used.")
        if np.array_equal(scores, self.truth):
            table.warnings.append(f"{name!r} is never wrong, so it may be the label itself")
        return scores

    def single_score(self, column: Column, mark: str | None, confidence: bool | None) -> np.ndarray:
        scores, self.used[SCORE.name] = column.scores(mark)[self.rows], column.name
        verdict = self.prediction or self.correct
        if confidence is None and verdict is not None:
            with contextlib.suppress(InputError):  # the scores can do without the predictions
                two = not self.targets or len({*self.classes, *_names(verdict)[1]}) <= 2
                confidence = class_scores.is_confidence(scores, self.predictions(), two)
        if (
            len(below := np.unique(scores[scores < 0])) == 1
            and below[0] <= -1
            and 0 < scores.max() <= 1
        ):
            self.table.warnings.append(
                f"{column.name!r} is a probability but for {below[0]:g}, which counts as the "
                "lowest score. If it marks a frame that was not classified, delete those rows"
            )
        if not confidence:
            self.form = Output("score", (column.name,), percent=_in_percent(column))
            if 0.5 <= scores.min() < scores.max() <= 1:
                self.table.warnings.append(
                    f"{column.name!r} is never below 0.5. If it is the confidence of the predicted "
                    f"class, name the column of that class with {PREDICTION.argument}"
                )
            return scores
        if verdict is not None and scores.min() < 0.4995 and not self.targets:
            self.table.warnings.append(
                f"{column.name!r} seems to be the confidence of the class that {verdict.name!r} "
                "gives, yet falls below 0.5. If it is not, give "
                f"{spelled('prediction_column', 'none')}"
            )
        if verdict is None:
            raise self.chooser.lacks({PREDICTION: self.chooser.by_values(LABEL)})
        self.used[PREDICTION.name if self.prediction else CORRECT.name] = verdict.name
        self.table.notes.append(
            f"{column.name!r} is the confidence of the predicted class. The score is 0.5 plus "
            "half of it where that is a target, and else 0.5 less half of it."
        )
        predicted, scale = self.predictions(), 100 if scores.max() > 1 else 1
        names = verdict.name if self.prediction else "prediction", column.name
        self._settle(Output("confidence", names, self.positives, 0, scale, _in_percent(column)))
        return self.form.confidence_score(scores, predicted)

    def output(self, scored: bool, mark: str | None, confidence: bool | None) -> np.ndarray:
        chooser, score, values = self.chooser, self.score, None
        own_column = score is not None and (SCORE.name in chooser.given or not self.targets)
        if (scored or self.prediction is None) and not (
            own_column and score and score.text[0].as_py() != PRESENT
        ):
            values = self.class_scores(mark)
        if values is None and score is not None:
            values = self.single_score(score, mark, confidence)
        if values is not None:
            return values
        if (verdict := self.prediction or self.correct) is None:
            scores = chooser.by_values(
                SCORE, lambda texts: SCORE.fits(texts) and not LABEL.fits(texts)
            )
            flags = [name for name in chooser.by_values(LABEL) if name != self.used[LABEL.name]]
            raise chooser.lacks({SCORE: scores, PREDICTION: flags})
        values, self.used[PREDICTION.name if self.prediction else CORRECT.name] = (
            self.predictions(),
            verdict.name,
        )
        if PREDICTION.name not in chooser.given and len(verdict.distinct[1]) == 1 < self.count:
            others = [(SCORE, chooser.name(place)) for place in chooser.all(SCORE)]
            raise chooser.ask(
                f": {verdict.name!r} never varies", [*others, (PREDICTION, verdict.name)]
            )
        name = verdict.name if self.prediction else "prediction"
        self.form = Output("prediction", (name,), self.positives)
        return values.astype(np.int8)


def read_frames(
    chooser: Chooser,
    targets: Sequence[str] | None,
    mark: str | None,
    part: Callable[[int], slice],
    scored: bool,
    confidence: bool | None,
    spacing: Spacing,
    fitted: Mapping[str, Any] | None,
) -> FrameLog:
    """See `Logs.read_frames` for the last four."""
    table, scored = chooser.table, scored or SCORE.name in chooser.given
    reader = _Reader(chooser, targets, part, scored, fitted)
    rows = Rows(reader.truth, reader.output(scored, mark, confidence), reader.follows)
    counts, clock = (
        [int((rows.truth > 0).sum()), int((rows.scores >= 0.5).sum())],
        reader.time or reader.number,
    )
    if key := reader.key or clock:
        rows, firsts = timeline.merge_frames(table, rows, key, numbered=bool(reader.key))
        reader.form = replace(reader.form, boxes=len(firsts) < len(reader.truth))
        clock = clock and clock._replace(values=clock.values[firsts])
    table.set_aside["without a label"] = int((rows.truth < 0).sum())
    (truth, scores, follows), spacing = timeline.to_slots(table, rows, clock, spacing)
    if not (labelled := truth >= 0).any():
        raise InputError(f"no frame of {table.path} has a label")
    unlabelled = scores[~labelled]
    if len(unlabelled):
        places = np.flatnonzero(labelled)
        truth, scores, follows = (
            truth[places],
            scores[places],
            follows[places[:-1]] & (np.diff(places) == 1),
        )
    used = reader.used
    notes = chooser.account(used, counts, reader.count)
    from_confidence = SCORE.name in used and bool(used.keys() & {PREDICTION.name, CORRECT.name})
    return FrameLog(
        truth > 0,
        scores,
        SCORE.name in used,
        used,
        follows,
        from_confidence,
        notes,
        table.warnings,
        unlabelled,
        spacing,
        reader.form,
    )
