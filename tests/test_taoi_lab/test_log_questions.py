"""When a log is unclear, the error shows the candidates, and gives commands that work."""

import json
import re
import shlex
from collections import UserString

import numpy as np
import pyarrow as pa
import pytest
from support import DATA

from taoi_gym import InputError
from taoi_lab import Logs, fit, load_recording

CASES = DATA / "cases"
HEARD = [n for n in range(80) if n % 4 != 2]
FRAMES = [(n % 3 == 0, 0.8 if n % 3 == 0 or n % 10 == 1 else 0.25) for n in range(90)]


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def figures(result):
    if link := result["link"]:
        return link["delivered"], link["sent"]
    return tuple(estimate["count"] for estimate in result["estimates"].values())[:3]


UNCLEAR = {
    "two labels": ("--frames", CASES / "target_and_label.csv", (189, 55, 28)),
    "serial monitor": ("--link", CASES / "serial_monitor.txt", (59, 80)),
    "counter in text": ("--link", CASES / "counter_in_text.csv", (59, 80)),
    "no usual name": ("--link", csv("nr,level", ((n, -n % 7) for n in HEARD)), (60, 80)),
    "two counters": ("--link", csv("counter,seq", enumerate(HEARD)), (60, 80)),
    "flag and gaps": ("--link", csv("seq,success", ((n, n % 2) for n in HEARD)), (60, 80)),
    "no device": ("--link", csv("seq,node", ((n, "ab"[n % 3 > 0]) for n in HEARD)), (60, 80)),
    "two devices": (
        "--link",
        csv("unit,seq", (row for n in HEARD for row in (("a", n), ("b", n + 900)))),
        (120, 160),
    ),
    "payload only": (
        "--link",
        "\n".join(json.dumps({"rssi": -70, "decoded": {"seq": n}}) for n in HEARD),
        (60, 80),
    ),
    "two questions": (
        "--frames",
        csv("there,output", ((int(t), s) for t, s in FRAMES)),
        (30, 6, 0),
    ),
    "classes": (
        "--frames",
        csv("label,score", ((("none", "fox")[t], s) for t, s in FRAMES)),
        (30, 6, 0),
    ),
    "high scores": (
        "--frames",
        csv("label,score", ((int(t), 0.6 + s / 3) for t, s in FRAMES)),
        (30, 6, 0),
    ),
    "simulator": (
        "--frames",
        "\n".join(f"[sim] step done: truth={t:d} out={s}" for t, s in FRAMES),
        (30, 6, 0),
    ),
}


@pytest.mark.parametrize(("flag", "log", "expected"), UNCLEAR.values(), ids=UNCLEAR)
def test_every_suggested_command_works_and_one_is_right(taoi, tmp_path, flag, log, expected):
    if isinstance(log, str):
        (tmp_path / "my log").write_text(log)
        log = tmp_path / "my log"
    asked = taoi("fit --json", flag, log)
    commands = [shlex.split(line) for line in asked.err.splitlines() if line.startswith("  taoi ")]
    assert asked.status == 2 and commands
    assert expected in [figures(taoi(*map(UserString, words[1:])).json) for words in commands]


def test_python_is_given_keywords_and_the_values_that_differ():
    with pytest.raises(
        InputError, match=r"(?s)'label': '1', .*'target': '0', .*label_column='target'"
    ):
        fit(Logs(frames=CASES / "target_and_label.csv"))


@pytest.mark.parametrize("name", ["correct_confidence", "minus_one", "bracketed"])
def test_other_ways_to_write_the_same_frames(taoi, name):
    assert figures(taoi("fit --json --frames", CASES / f"{name}.csv").json) == (189, 55, 28)


def test_quantised_probabilities():
    frames = Logs(frames=CASES / "int8_pair.csv", targets="person").read_frames()
    assert frames.scores[:2].tolist() == [130 / 256, 224 / 256]


def test_a_pattern_is_remembered_and_checked(tmp_path):
    log, pattern = CASES / "serial_monitor.txt", r"'n (?<counter>\d+)'"
    fit(Logs(link=log, pattern=pattern)).save(tmp_path / "s.toml")
    assert load_recording(Logs(link=log), tmp_path / "s.toml").delivered.sum() == 59
    for pattern, cause in {
        "(": "no regular expression",
        r"n (\d+)": "needs named groups",
        r"(?P<count>\d+)": "did you mean 'counter'",
        r"seq=(?P<counter>\d+)": "no line of",
    }.items():
        with pytest.raises(InputError, match=cause):
            fit(Logs(link=log, pattern=pattern))
    assert "the pattern misses" in fit(Logs(link=log, pattern=r"n (?P<counter>\d)'")).warnings[0]


def test_a_stated_count_is_compared(tmp_path):
    (tmp_path / "log").write_text(json.dumps({"total": 500, "rows": [{"seq": n} for n in HEARD]}))
    assert "states a count of 500" in fit(Logs(link=tmp_path / "log")).warnings[0]


class Frame:
    """A DataFrame as Arrow sees one."""

    def __init__(self, columns):
        self.__arrow_c_stream__ = pa.table(columns).__arrow_c_stream__


@pytest.mark.parametrize("form", [dict, pa.table, Frame])
def test_tables_in_memory(form):
    labels, scores = np.array(FRAMES).T
    labels[-1] = np.nan
    result = fit(Logs(frames=form({"label": labels, "score": scores}), link=form({"seq": HEARD})))
    assert result.scenario.target_prob == 30 / 89 and result.link["sent"] == 80
    assert (
        result.notes[0]
        == "Read 90 rows of the table of the frames: 'label' as label, 'score' as score."
    )


def test_what_is_no_table():
    for log in (3, {"seq": [1, "a"]}, {"seq": [1, 2], "time": [1]}):
        with pytest.raises(InputError, match="a log must be a path"):
            fit(Logs(link=log))


@pytest.mark.parametrize(
    ("line", "pattern", "warning"),
    [
        ("seq={n} {ack}", r"seq=(?P<counter>\d+)", "never skips"),
        ("rx seq={n:04X}", r"seq=(?P<counter>\d+)", "only a part of a number"),
        ("TX {n} {ack}", r"TX \d+ (?P<delivered>ok)", "misses 3 lines.*'TX 0 no ACK'"),
    ],
)
def test_a_pattern_that_may_misread_gets_a_warning(tmp_path, line, pattern, warning):
    lines = (line.format(n=n, ack="ok" if n % 4 else "no ACK") for n in range(12))
    (log := tmp_path / "log").write_text("\n".join(lines))
    assert re.search(warning, " ".join(Logs(link=log, pattern=pattern).read_link().warnings))
    if "ack" in line:
        both = Logs(link=log, pattern=r"(?P<counter>\d+) (?P<delivered>ok)?").read_link()
        assert both.pooled.delivered.tolist() == [False, True, True, True] * 3


def test_one_hot_records_are_not_read_as_batches(tmp_path):
    (log := tmp_path / "log").write_text('{"y_true": [1, 0], "y_pred": [0.8, 0.2]}\n' * 9)
    with pytest.raises(InputError, match="y_true"):
        fit(Logs(frames=log))


def test_a_suggested_command_drops_the_misspelt_name(taoi, tmp_path):
    rows = "".join(f"{n % 3 == 0:d},{n % 4 == 0:d}\n" for n in range(60))
    (tmp_path / "log.csv").write_text("truck,prediction\n" + rows)
    first = (
        taoi("fit --frames log.csv --label-column truk").err.split("run it:\n")[1].split("\n")[0]
    )
    assert first.strip() == "taoi fit --frames log.csv --label-column truck"
