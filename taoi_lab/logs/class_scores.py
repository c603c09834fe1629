"""A classifier's output as one score for "target", when its table gives it in another way."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from taoi_lab.logs import roles
from taoi_lab.logs.outputs import Output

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


def class_output(values: np.ndarray, given: Output, *, quantised: bool) -> Output:
    """How `values`, with a column for each class, give one score. `given` names the columns and
    the targets. Only if `quantised` may they be TensorFlow Lite's uint8 or int8 probabilities."""
    if values.shape[1] == 1:
        return replace(given, form="score", targets=())
    whole, totals = quantised and (values == values.round()).all(), values.sum(axis=1)
    for zero in (0, -128):
        total = np.median(totals) - zero * values.shape[1]
        if whole and values.min() >= zero and abs(total - 256) < 8:
            return replace(given, form="sum", zero=zero, scale=256)
    if values.min() >= 0 and 50 < np.median(totals) <= totals.max() <= 101:
        given, values = replace(given, scale=100), values / 100
    if values.min() < 0 or values.max() > 1:
        return replace(given, form="softmax")
    each_on_its_own = values.sum(axis=1).max() > 1.02
    return replace(given, form="highest" if each_on_its_own else "sum")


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
