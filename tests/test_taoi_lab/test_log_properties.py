"""Logs made from known deliveries give those back, and no bytes at all give a traceback."""

import contextlib
import gzip
import json

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from support import DATA

from taoi_gym import InputError
from taoi_lab import Logs, fit
from taoi_lab.logs import roles


def known_log(seed):
    """Rows, and by device the deliveries of each session from the first heard to the last."""
    rng = np.random.default_rng(seed)
    bits, gateways = int(rng.choice([8, 12, 16, 32])), int(rng.integers(1, 4))
    timed, named = rng.random() < 0.7, rng.random() < 0.5
    rows, truth = [], {}
    for device in map("d{}".format, range(rng.integers(1, 4))):
        period, clock, truth[device] = rng.choice([10, 60, 900]), rng.uniform(0, 99), []
        for session in range(rng.integers(1, 4)):
            length = int(rng.integers(60, 200) if not timed else rng.integers(60, 600))
            heard = rng.random((length, gateways)) < rng.uniform(0.7, 1)
            heard[[0, 1, -1], 0] = True
            if timed and length > 300:
                heard[100 : 100 + rng.integers(150)] = False
            # Only the first session starts anywhere. One that ends near the top restarts unseen.
            first = 0 if session else 2**bits - int(rng.integers(5, 30))
            if (first + length) % 2**bits > 2**bits - 20 or (first + length) % 2**bits < 20:
                heard = np.concatenate([heard, np.ones((45, gateways), bool)])
            for packet, gateway in zip(*np.nonzero(heard), strict=True):
                late = 30 < packet < len(heard) - 30 and rng.random() < 0.02
                time = clock + period * (packet + rng.uniform(0, 0.03) + 2.3 * late)
                row = {
                    "time": time,
                    "dev_eui": device,
                    "session": f"s{session}",
                    "gw": f"g{gateway}",
                }
                rows.append(row | {"seq": int((first + packet) % 2**bits)})
            clock += period * (len(heard) + rng.uniform(0, 3))
            truth[device].append(heard.any(axis=1).tolist())
    orders = [
        lambda row: row["time"],
        lambda row: -row["time"],
        lambda row: (row["dev_eui"], row["time"]),
    ]
    orders += [lambda row: (row["gw"], row["time"]), lambda row: rng.random()] * timed
    rows.sort(key=orders[rng.integers(len(orders))])
    unsaid = ["time"] * (not timed) + ["session"] * (not named)
    return [{k: v for k, v in row.items() if k not in unsaid} for row in rows], truth


def write(path, rows, form):
    if form == "parquet":
        return parquet.write_table(pa.Table.from_pylist(rows), path)
    lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
    if form == "json":
        lines = [json.dumps({"up": row}) for row in rows]
    return path.write_text("\n".join(lines))


@settings(max_examples=120)
@given(seed=st.integers(0, 10**6), form=st.sampled_from(["csv", "json", "parquet"]))
@example(seed=1436, form="csv")  # the last value before each of two wrap-arounds is lost
@pytest.mark.slow
def test_known_deliveries_are_recovered(tmp_path_factory, seed, form):
    (rows, truth), path = known_log(seed), tmp_path_factory.getbasetemp() / "known"
    write(path, rows, form)
    found = {
        name: [part.tolist() for part in np.split(packets.delivered, packets.breaks)]
        for name, packets in Logs(link=path).read_link().devices.items()
    }
    assert found == truth


def parquet_bytes():
    sink = pa.BufferOutputStream()
    rows = [
        {"label": n % 2, "probs": [0.4, 0.6], "up": {"fcnt": n, "dev_eui": b"\xff"}}
        for n in range(9)
    ]
    parquet.write_table(pa.Table.from_pylist(rows), sink, compression="none")
    return sink.getvalue().to_pybytes()


SAMPLES = [path.read_bytes()[:900] for path in sorted((DATA / "cases").iterdir())] + [
    parquet_bytes()
]
PIECES = [
    *(bytes([c]) for c in b'\n\r\t ,;"{}[]:-.=\\\x00\xff09'),
    *(
        b"null",
        b"nan",
        b"1e999",
        b"9" * 30,
        b"9" * 5000,
        b"\\ud800",
        b"\xc2\xb2",
        b"join",
        b"time,",
        b"\n\n",
    ),
    *(b"99999999 packets transmitted\n", b"2031-13-45T99:99Z", b'{"fcnt":[]}', b'"seq":{"a":1},'),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 60), st.sampled_from([b"", *PIECES])), max_size=4
)


@settings(max_examples=500)
@given(st.sampled_from(SAMPLES), EDITS, st.sampled_from([bytes, bytes, gzip.compress]))
@example(b"", [], bytes)
@pytest.mark.slow
def test_damaged_files_give_a_result_or_a_clear_error(tmp_path_factory, content, edits, pack):
    for share, length, piece in edits:
        start = share * len(content) // 1000
        content = content[:start] + piece + content[start + max(length - 40, 0) :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(pack(content))
    for options in ({"link": path}, {"frames": path}, {"frames": path, "targets": ["1"]}):
        with contextlib.suppress(InputError):
            result = fit(Logs(**options))
            assert all(0 <= e.value <= 1 for k, e in result.estimates.items() if k != "target_run")


NAMES = sorted(
    {
        name
        for role in vars(roles).values()
        if isinstance(role, roles.Role)
        for name in f"{role.names} {role.vague}".split()
    }
    | {"object", "decoded", "data", "total", "rxInfo", "deviceInfo", "note"}
)
VALUES = {
    "flags": lambda rng, n: rng.integers(2, size=n),
    "index": lambda rng, n: np.arange(n),
    "few": lambda rng, n: rng.integers(5, size=n),
    "fractions": lambda rng, n: rng.random(n).round(3),
    "constant": lambda rng, n: np.ones(n, int),
    "words": lambda rng, n: rng.choice(["up", "down", "ok", "error", "join"], n),
}


def plain_log(kind):
    rng = np.random.default_rng(0)
    if kind == "link":
        return [{"seq": n} for n in np.flatnonzero(rng.random(150) < 0.75).tolist()]
    labels = (np.cumsum(rng.random(150) < 0.1) % 2).tolist()
    return [{"label": n, "score": round(0.3 * n + 0.7 * rng.random(), 3)} for n in labels]


def outcome(kind, path):
    """What was read, or None if the reader refused or warned."""
    try:
        log = Logs(**{kind: path})
        found = log.read_link() if kind == "link" else log.read_frames()
    except InputError:
        return None
    parts = found.pooled[:2] if kind == "link" else (found.targets, found.scores, found.follows)
    return None if found.warnings else [part.tolist() for part in parts]


@pytest.mark.parametrize("kind", ["link", "frames"])
@pytest.mark.parametrize("values", VALUES)
@pytest.mark.slow
def test_an_extra_column_never_silently_changes_a_result(kind, values, tmp_path):
    write(path := tmp_path / "log", rows := plain_log(kind), "csv")
    expected, extra = (
        outcome(kind, path),
        VALUES[values](np.random.default_rng(1), len(rows)).tolist(),
    )
    for place, name in enumerate(sorted({*NAMES} - rows[0].keys())):
        more = [row | {name: value} for row, value in zip(rows, extra, strict=True)]
        write(path, more, ("csv", "json")[place % 2])
        assert outcome(kind, path) in (expected, None) and expected, name


@pytest.mark.parametrize("kind", ["link", "frames"])
@pytest.mark.slow
def test_a_wrapper_never_silently_changes_a_result(kind, tmp_path):
    write(path := tmp_path / "log", rows := plain_log(kind), "csv")
    expected = outcome(kind, path)
    for name in NAMES:
        for content in ({name: rows}, {name: 1, "items": rows}, [{name: row} for row in rows]):
            path.write_text(json.dumps(content))
            assert outcome(kind, path) in (expected, None), content
