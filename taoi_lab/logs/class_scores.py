"""A classifier's output as one score for "target", when its table gives it in another way."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import softmax

from taoi_lab.logs import roles

_AFFIX = (
    r"(?:(?:y|pred|predict|predicted|class)[\W_]*)?"
    r"(?:p|pred|probs?|probas?|probabilit(?:y|ies)|scores?|conf|confidences?"
    r"|logits?|softmax|outputs?)"
    r"(?:[\W_]*class)?"
)
#: If one cut of the scores gives the predictions with fewer errors, they are the target's scores.
_SEPARATED = 0.02
#: The class that wins seldom has a lower confidence, and a class that loses seldom a higher one.
_WINNING = 0.3


def class_columns(
    names: Sequence[str],
    classes: Collection[str],
    targets: Collection[str],
    taken: Collection[int | None],
) -> dict[int, bool]:
    """The columns that each score one class, such as `p_fox`, and whether that is a target."""
    known, wanted = ({roles.key(name) for name in group} for group in (classes, targets))
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for place, name in enumerate(names):
        if place in taken:
            continue
        text = name.strip().casefold()[:200]
        if roles.key(text) in known:
            families[""][place] = roles.key(text)
        for affix, rest in _splits(text):
            families[affix][place] = roles.key(rest)
    usable = [
        (len(known & set(family.values())), affix != "", len(family), affix)
        for affix, family in families.items()
        if wanted <= set(family.values())
    ]
    family = families[max(usable)[-1]] if usable else {}
    return {place: name in wanted for place, name in family.items()}


def _splits(name: str) -> list[tuple[str, str]]:
    """Each way to read a name as a word for a score, and a class before or after it."""
    splits = []
    for cut in (m.start() for m in re.finditer(r"[\W_]+|(?<=[a-z])(?=\d)", name)):
        before, after = name[:cut], name[cut:]
        if re.fullmatch(rf"(.*\.)?{_AFFIX}", before):
            splits.append((f"{before}*", after))
        if re.fullmatch(rf"[\W_]*{_AFFIX}", after):
            splits.append((f"*{after}", before))
    return splits


def target_score(
    columns: Mapping[int, np.ndarray], is_target: Mapping[int, bool]
) -> tuple[np.ndarray, str]:
    """The score, and in words how it came about."""
    values = np.stack([columns[place] for place in is_target], axis=1)
    chosen, how = list(is_target.values()), "sum"
    if values.shape[1] == 1:
        return values[:, 0], "value"
    whole, totals = (values == values.round()).all(), values.sum(axis=1)
    for zero in (0, -128):  # TensorFlow Lite's quantised probabilities, as uint8 and as int8
        if whole and values.min() >= zero and abs(np.median(totals) - zero * len(chosen) - 256) < 8:
            shares = (values - zero) / 256
            return shares[:, chosen].sum(axis=1), "sum of quantised probabilities"
    if values.min() >= 0 and 50 < np.median(values.sum(axis=1)) <= values.sum(axis=1).max() <= 101:
        values = values / 100
    if values.min() < 0 or values.max() > 1:
        values, how = softmax(values, axis=1), "sum after a softmax"
    elif values.sum(axis=1).max() > 1.02:  # each class is scored on its own
        return values[:, chosen].max(axis=1), "highest"
    return np.minimum(values[:, chosen].sum(axis=1), 1), how


def is_confidence(scores: np.ndarray, predicted: np.ndarray, two_classes: bool) -> bool:
    """Whether these scores belong to whichever class was predicted, and not to the target."""
    if predicted.all() or not predicted.any() or scores.min() < 0 or scores.max() > 100:
        return False
    shares = scores / (100 if scores.max() > 1 else 1)
    no, yes = np.sort(shares[~predicted]), np.sort(shares[predicted])
    errors = np.searchsorted(yes, yes) / len(yes) + 1 - np.searchsorted(no, yes) / len(no)
    if errors.min() < _SEPARATED:
        return False
    if two_classes:
        return bool(shares.min() >= 0.4995 or np.median(no) >= 0.5 <= np.median(yes))
    return bool(min(np.median(no), np.median(yes)) >= _WINNING)


def from_confidence(scores: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """A score that reaches 0.5 just where a target was predicted, and is further out when surer."""
    shares = scores / (100 if scores.max() > 1 else 1)
    return np.where(predicted, 0.5 + shares / 2, np.minimum(0.5 - shares / 2, np.nextafter(0.5, 0)))
