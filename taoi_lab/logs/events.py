"""Tell a network server's uplinks from its joins, downlinks and other events.

Servers built on protocol buffers leave out each field that is 0, so an uplink without a counter is
the first of its session.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from taoi_lab.logs import roles
from taoi_lab.tables import cells
from taoi_lab.tables.table import Column

#: Why a record is set aside, by the words that name such an event.
_BY_WORD = {
    "joins": {"join", "joined", "rejoin", "activation", "activations"},
    "downlinks and their acknowledgements": {"down", "downlink", "ack", "txack"},
    "status reports and errors": {"status", "log", "error", "location", "integration"},
}
_JOINS, _DOWNLINKS, _REPORTS = _BY_WORD
#: The same by a field that only such an event has, in The Things Stack and ChirpStack.
_BY_FIELD = {
    _JOINS: r"joinaccept",
    _DOWNLINKS: r"downlink(ack|nack|sent|queued|failed)|^(acknowledged|fcntdown|queueitemid)$",
    _REPORTS: r"locationsolved|servicedata|^(margin|batterylevel|error|level)$",
}
_UPLINK = r"uplinkmessage|fport$|frmpayload$|^rxinfo|^txinfo|^deviceinfo(deveui)?$|simulated$"
_TELLING = re.compile("|".join([_UPLINK, *_BY_FIELD.values()]))
_DAMAGED = "packets that failed their CRC"
#: LoRaWAN's message types, as packet analysers number them.
_MTYPES = {"0": "join", "1": "join", "2": "up", "3": "down", "4": "up", "5": "down", "6": "join"}
_MAX_KINDS = 100_000


def is_telling(name: str, *, inner: bool) -> bool:
    """Whether a field's presence helps. In a table, its `inner` fields must stand for it."""
    found = _TELLING.search(key := roles.key(name))
    return bool(found) and (inner or any(m.end() == len(key) for m in _TELLING.finditer(key)))


class Events(NamedTuple):
    #: Uplinks that lack a counter: surely, and going by an event's name alone.
    zero: np.ndarray
    perhaps_zero: np.ndarray
    joins: np.ndarray
    #: By reason, the rows that are no uplinks.
    others: Mapping[str, np.ndarray]


def _having(columns: Iterable[Column], pattern: str, count: int) -> np.ndarray:
    found = np.zeros(count, bool)
    for column in columns:
        if re.search(pattern, roles.key(column.name)):
            found |= column.filled
    return found


def _named(column: Column) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The uplinks and the other events, as a column such as `event` or an MQTT topic names them."""
    codes, texts = column.distinct
    last = [text.rpartition("/")[2] for text in texts[:_MAX_KINDS].to_pylist()]
    if (name := roles.key(column.name)).endswith("mtype"):
        last = [_MTYPES.get(text, text) for text in last]
    words = [set(roles.words(text[-100:])) for text in last] + [set()]
    codes = np.minimum(codes, len(words) - 1)

    def with_any(wanted: set[str]) -> np.ndarray:
        return np.array([not wanted.isdisjoint(found) for found in words])[codes]

    uplinks = with_any({"up", "uplink"}) & ~with_any(_BY_WORD[_JOINS])
    others = {reason: with_any(wanted) & ~uplinks for reason, wanted in _BY_WORD.items()}
    if not uplinks.any():  # these may be the device's own kinds of message
        others = {_JOINS: others[_JOINS], _DOWNLINKS: with_any({"downlink"})}
    failed = with_any({"bad", "error", "fail", "failed"})
    if name.endswith("crcok"):
        failed |= with_any({"0", "false", "no"})
    others[_DAMAGED] = failed if "crc" in name else failed & with_any({"crc"})
    return uplinks, others


def classify(
    counter: Column, kinds: list[Column], telling: list[Column], has_address: np.ndarray
) -> Events:
    count, bare = len(counter.rows), ~counter.filled
    parent = re.escape(re.sub(r"fcnt(up)?$", "", roles.key(counter.name)))
    inside = rf"^{parent}" if parent.endswith("uplinkmessage") else rf"^{parent}(fport|frmpayload)$"
    uplinks = _having(telling, inside, count)
    others = {
        reason: _having(telling, p, count) & bare & ~uplinks for reason, p in _BY_FIELD.items()
    }
    if (heard := _having(telling, "^rxinfo", count)).any():  # ChirpStack
        # Version 3 gives a join the gateways too, and its other events the downlink's counter.
        uplinks |= heard & (~bare | _having(telling, "^deviceinfo", count))
        for reason, pattern in _BY_FIELD.items():
            others[reason] |= _having(telling, pattern, count) & ~uplinks
        others[_DOWNLINKS] |= _having(telling, "^txinfo", count) & ~heard & ~uplinks
        others[_JOINS] |= has_address & bare & ~uplinks & ~others[_DOWNLINKS] & ~others[_REPORTS]
    called_up = np.zeros(count, bool)
    for column in kinds:
        up, named = _named(column)
        called_up |= up
        for reason, rows in named.items():
            spared = uplinks & ~bare & (reason not in (_DOWNLINKS, _DAMAGED))
            others[reason] = others.get(reason, False) | (rows & ~spared)
    for column in telling:
        if roles.key(column.name).endswith("simulated"):
            others["simulated uplinks"] = column.parse(
                lambda t: cells.is_flag(t) and cells.flag(t), bool
            )
    aside = np.zeros(count, bool)
    for reason, rows in others.items():
        others[reason], aside = rows & ~aside, aside | rows
    return Events(uplinks & bare & ~aside, called_up & bare & ~aside, others[_JOINS], others)
