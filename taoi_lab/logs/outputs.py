"""What a log's classifier gives for a frame, and how that becomes one score for "target".

`fit` records this, so that a replay and an exported policy treat the same outputs alike.

The targets' class scores are summed. If the scores of all classes sum to more than 1, the highest
target's is used. The confidence c in a predicted class becomes 0.5 ± c/2, so that a cut at 0.5
gives back the predictions.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from taoi_gym.errors import InputError, check_keywords, choice, number, positive

#: Each form, and the score that it gives.
FORMS = {
    "score": "the score itself",
    "prediction": "1 if the prediction is a target, and else 0",
    "confidence": "0.5 plus half of the confidence if a target is predicted, and else 0.5 less "
    "that",
    "sum": "the sum of the targets' probabilities",
    "highest": "the highest of the targets' scores",
    "softmax": "the sum of the targets' probabilities after a softmax",
}
_BY_CLASS = ("sum", "highest", "softmax")


@dataclass(frozen=True)
class Output:
    form: str
    #: The names of the log's columns.
    columns: tuple[str, ...]
    #: The predictions that mean a target, or with a column for each class, the targets' places.
    targets: tuple[int | str, ...] = ()
    #: A number counts as (value − zero) / scale.
    zero: float = 0.0
    scale: float = 1.0
    #: Whether the log's numbers end in %, which the reader has already divided by 100.
    percent: bool = False
    #: Whether a frame has several rows, such as detection boxes, of which the highest counts.
    boxes: bool = False

    @property
    def by_class(self) -> bool:
        return self.form in _BY_CLASS

    @property
    def quantised(self) -> bool:
        return self.scale == 256

    def to_dict(self) -> dict[str, Any]:
        """Without the defaults."""
        values = ((f.name, getattr(self, f.name), f.default) for f in dataclasses.fields(self))
        return {k: list(v) if isinstance(v, tuple) else v for k, v, usual in values if v != usual}

    @classmethod
    def from_dict(cls, values: Any) -> "Output":
        if not (isinstance(values, Mapping) and {"form", "columns"} <= values.keys()):
            raise InputError("output in [fit] needs a form and columns; fit again")
        check_keywords(values, [field.name for field in dataclasses.fields(cls)])
        fields: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
        found = cls(**fields)
        choice("form of output", found.form, FORMS)
        number("zero", found.zero), positive("scale", found.scale)
        lists = isinstance(found.columns, tuple) and isinstance(found.targets, tuple)
        kinds = lists and {type(target) for target in found.targets}
        fits = kinds in ({int}, {str}) or (lists and found.form == "score")
        if fits and found.by_class:
            fits = {*found.targets} <= {*range(len(found.columns))}
        if not (fits and found.columns):
            raise InputError("output in [fit] has targets that do not fit its columns; fit again")
        return found

    def class_score(self, values: np.ndarray) -> np.ndarray:
        """From a column for each class."""
        from scipy.special import softmax  # slow to import

        shares = (values - self.zero) / self.scale
        chosen = (softmax(shares, axis=1) if self.form == "softmax" else shares)[:, [*self.targets]]
        if self.form == "highest":
            return chosen.max(axis=1)
        return chosen.sum(axis=1) if self.quantised else np.minimum(chosen.sum(axis=1), 1)

    def confidence_score(self, confidences: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """It reaches 0.5 just where a target was predicted, and is further out when surer."""
        half = confidences / self.scale / 2
        return np.where(predicted, 0.5 + half, np.minimum(0.5 - half, np.nextafter(0.5, 0)))
