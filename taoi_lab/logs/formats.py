"""Network servers' documented formats, and how to tell uplinks from their other events.

Fields are spelled as `roles.key` spells their paths, so they also match in a flattened table.
Servers built on protocol buffers leave out each field that is 0, so an uplink without a counter is
the first of its session.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from taoi_lab.logs import roles
from taoi_lab.tables import cells
from taoi_lab.tables.table import Column

#: What a row is. From `JOIN` on, rows are set aside for the reason of that name.
UNKNOWN, UPLINK, CALLED_UPLINK, JOIN, DOWNLINK, REPORT, DAMAGED, SIMULATED = range(8)
REASONS = {
    JOIN: "joins",
    DOWNLINK: "downlinks and their acknowledgements",
    REPORT: "status reports and errors",
    DAMAGED: "packets that failed their CRC",
    SIMULATED: "simulated uplinks",
}


class Schema(NamedTuple):
    name: str
    #: The counter, and the start of a field by which the format is known.
    counter: str
    mark: str
    #: By role, its fields, the best first.
    fields: Mapping[str, str]
    #: A row is of the first kind for which it has a field that starts so.
    kinds: Sequence[tuple[int, str]] = ()


_CHIRPSTACK = (
    (DOWNLINK, "acknowledged|fcntdown|queueitemid|txinfo"),
    (REPORT, "margin|batterylevel|error|level|location"),
)
SCHEMAS = (
    Schema(
        "The Things Stack",
        "uplinkmessagefcnt",
        "uplinkmessage",
        {
            "device": "enddeviceidsdeviceid enddeviceidsdeveui deviceid deveui",
            "address": "enddeviceidsdevaddr devaddr",
            "session": "uplinkmessagesessionkeyid",
            "gateway": "uplinkmessagerxmetadata0gatewayidsgatewayid",
            "time": "receivedat uplinkmessagereceivedat time",
        },
        [(SIMULATED, "simulated"), (UPLINK, "uplinkmessage"), (JOIN, "joinaccept")]
        + [(DOWNLINK, "downlink"), (REPORT, "locationsolved|servicedata")],
    ),
    Schema(
        "ChirpStack 4",
        "fcnt",
        "deviceinfo",
        {"device": "deviceinfodeveui deviceinfodevicename", "address": "devaddr"}
        | {"gateway": "rxinfo0gatewayid", "time": "time"},
        [(UPLINK, "rxinfo|fport"), *_CHIRPSTACK, (JOIN, "devaddr")],
    ),
    Schema(
        "ChirpStack 3",
        "fcnt",
        "rxinfo",
        {"device": "deveui devicename", "address": "devaddr", "gateway": "rxinfo0gatewayid"}
        | {"time": "publishedat time rxinfo0time timestamp"},
        [(UPLINK, "fport"), (JOIN, "devaddr"), (CALLED_UPLINK, "rxinfo"), *_CHIRPSTACK],
    ),
    Schema(
        "Helium",
        "fcnt",
        "hotspots",
        {
            "device": "deveui name",
            "address": "devaddr",
            "time": "reportedat",
            "event": "type category",
        },
    ),
)
_TELLING = re.compile(
    f"({'|'.join(part for s in SCHEMAS for part in (s.mark, *(start for _, start in s.kinds)))})"
    "(ack|nack|sent|queued|failed)?$"
)
_BY_WORD = {
    JOIN: {"join", "joined", "rejoin", "activation", "activations"},
    CALLED_UPLINK: {"up", "uplink"},
    DOWNLINK: {"down", "downlink", "ack", "txack"},
    REPORT: {"status", "log", "error", "location", "integration"},
}
#: LoRaWAN's message types, as packet analysers number them.
_MTYPES = {"0": "join", "1": "join", "2": "up", "3": "down", "4": "up", "5": "down", "6": "join"}
_MAX_KINDS = 100_000


def is_telling(name: str) -> bool:
    """Whether a known format needs a field of this name that no role does."""
    return name == "name" or bool(_TELLING.search(roles.key(name)))


class Format(NamedTuple):
    name: str
    #: By role, the places of its columns; and by kind of row, those of the fields that show it.
    places: dict[str, list[int]]
    kinds: list[tuple[int, list[int]]]


def known_format(names: Sequence[str]) -> Format | None:
    """A format's records may lie in a wrapper of any name."""
    keys = {p: roles.key(name) for p, name in enumerate(names) if not roles.PAYLOAD.search(name)}
    for schema in SCHEMAS:
        counters = (key for key in keys.values() if key.endswith(schema.counter))
        wrapper = min(counters, key=len, default="?").removesuffix(schema.counter)
        own = {p: key.removeprefix(wrapper) for p, key in keys.items() if key.startswith(wrapper)}
        places = {
            role: [p for field in fields.split() for p, key in own.items() if key == field]
            for role, fields in {"counter": schema.counter, **schema.fields}.items()
        }
        if any(key.startswith(schema.mark) for key in own.values()) and places["device"]:
            kinds = [(k, [p for p in own if re.match(start, own[p])]) for k, start in schema.kinds]
            return Format(schema.name, places, kinds)
    return None


def kinds_by_field(found: Format, columns: Mapping[int, Column], bare: np.ndarray) -> np.ndarray:
    """`bare` rows have no counter, as a join must."""
    kinds = np.full(len(bare), UNKNOWN)
    for kind, places in found.kinds:
        for column in map(columns.__getitem__, places):
            has = column.filled & (bare | (kind != JOIN))
            if kind == SIMULATED:
                has = column.parse(
                    lambda text: cells.parses(cells.flag, text) and cells.flag(text), bool
                )
            kinds[has & (kinds == UNKNOWN)] = kind
    return kinds


def kinds_by_word(column: Column) -> np.ndarray:
    """As a column such as `event`, `crc` or an MQTT topic names them."""
    (codes, texts), name = column.distinct, roles.key(column.name)

    def kind(text: str) -> int:
        words = {*roles.words(_MTYPES.get(text, text) if name.endswith("mtype") else text[-100:])}
        failed = {"bad", "error", "fail", "failed"} | (
            {"0", "false", "no"} if name.endswith("crcok") and len(texts) <= 3 else set()
        )
        if words & failed and ("crc" in name or "crc" in words):
            return DAMAGED
        return next((kind for kind, known in _BY_WORD.items() if words & known), UNKNOWN)

    last = [text.rpartition("/")[2] for text in texts[:_MAX_KINDS].to_pylist()]
    kinds = np.array([*map(kind, last), UNKNOWN])
    if CALLED_UPLINK not in kinds:  # then these may be the device's own kinds of message
        kinds[:-1][
            np.isin(kinds[:-1], (DOWNLINK, REPORT)) & ["downlink" not in t.lower() for t in last]
        ] = UNKNOWN
    return kinds[np.minimum(codes, len(last))]
