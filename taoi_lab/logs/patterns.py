"""Suggest a `pattern` for lines of text, from the numbers that follow the same words in each."""

import re
from collections import defaultdict

from taoi_lab.logs.columns import counts_up
from taoi_lab.logs.questions import Answer

_WORD_AND_NUMBER = re.compile(r"([^\W\d]+|#)([ :=#']{0,3})(-?\d+(?:\.\d+)?)")


def suggest_patterns(start: str, *, frames: bool) -> list[Answer]:
    found, lines = defaultdict[str, list[str]](list), start.splitlines()[:200]
    for line in lines:
        for word, marks, number in _WORD_AND_NUMBER.findall(line[:1000]):
            found[r"\b" * word.isalpha() + word + marks].append(number)
    common = {lead: texts for lead, texts in found.items() if 5 * len(texts) > len(lines) > 2}
    if not frames:
        return [{"pattern": rf"{k}(?P<counter>\d+)"} for k, v in common.items() if counts_up(v)]
    labels = [lead for lead, texts in common.items() if {*texts} == {"0", "1"}]
    scores = [lead for lead, texts in common.items() if any("." in text for text in texts)]
    return [
        {"pattern": rf"^(?=.*{label}(?P<label>[01])).*{score}(?P<score>[-+.e\d]+)"}
        for label in labels
        for score in scores
    ]
