"""What a column can be for, and the names that tools give such columns."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from taoi_gym.errors import spelled


class Role(NamedTuple):
    name: str
    #: Usual names as `key` spells them, in groups from the clearest down.
    groups: tuple[str, ...]
    #: Names so distinctive that they also count at the end of a longer one.
    endings: str = ""
    #: Names that only hint at the role.
    hints: str = ""

    @property
    def argument(self) -> str:
        return spelled(f"{self.name}_column")


LABEL = Role(
    "label",
    (
        "label labels truelabel groundtruth truth ytrue actual",
        "target istarget occupancy occupied class y gt true",
        "trueclass actualclass actuallabel gtlabel gtclass groundtruthlabel ytest truespecies",
    ),
    hints="species category",
)
PREDICTION = Role(
    "prediction",
    (
        "prediction predictions predicted pred ypred predictedlabel",
        "signal verdict detected yhat",
        "predlabel predclass predictedclass predictionlabel predictionclass preds top1 "
        "predictedspecies ypredicted",
    ),
)
SCORE = Role(
    "score",
    (
        "score scores yscore probability prob proba yprob",
        "confidence conf logit p",
        "predictionscore predictionconfidence predscore predprob predproba ypredproba yproba "
        "predictedprobability confidencescore maxprob top1score top1prob top1conf",
    ),
)
SEQUENCE = Role(
    "sequence",
    (
        "camera cameraid cam camid site siteid location locationid deployment deploymentid device "
        "deviceid station sequence sequenceid seq seqid seqnum video videoid videoname clip clipid "
        "recording recordingid scene sceneid session sessionid episode",
    ),
)
DELIVERED = Role(
    "delivered",
    ("delivered received", "success arrived acked", "packetreceived isreceived isdelivered"),
    hints="ack ok rx status result",
)
LOST = Role("lost", ("lost dropped islost packetlost",))
COUNTER = Role(
    "counter",
    (
        "fcnt fcntup framecounter packetcounter",
        "counter seq seqno seqnum seqnumber sequence sequencenumber",
        "icmpseq uplinkcounter counterup upcounter framecount frameup sequenceno seqnr seqid",
    ),
    endings="fcnt fcntup framecounter",
    hints="packetid packetno packetnumber packetnum pktid count cnt",
)
DEVICE = Role(
    "device",
    ("deviceid devid enddeviceid", "deveui deviceeui", "devicename device nodeid mote moteid"),
    endings="deviceid deveui",
    hints="node sensor sensorid sender senderid src source srcaddr src16 mac eui host imei tag",
)
#: An address lasts for one session. It stands for the device where nothing else does.
ADDRESS = Role("session", ("devaddr deviceaddr deviceaddress",), endings="devaddr")
SESSION = Role(
    "session",
    ("sessionkeyid sessionid session", "bootid bootcount run runid"),
    endings="sessionkeyid",
)
GATEWAY = Role(
    "gateway",
    ("gatewayid gateway gatewayeui gwid gweui gw gtwid hotspot hotspotid hotspotname receiver",),
    endings="gatewayid",
)
TIME = Role(
    "time",
    (
        "receivedat reportedat recvtime rxtime receivedtime",
        "time timestamp datetime timeepoch unixtime epoch publishedat createdat",
        "ts t times timems timeutc timestampms timestamputc utc millis date utctimestamp utctime "
        "timerelative uptime elapsed",
    ),
    endings="receivedat",
)
EVENT = Role(
    "event",
    (
        "event eventtype type mtype messagetype msgtype category direction dir topic",
        "crc crcok crcstatus status",
    ),
)

#: Fields under these describe something other than the uplink, or are the device's own words.
_NEVER = {"down", "downlink", "dl"}
_ASIDE = {"tx", "decoded", "object", "fields", "last", "previous", "req", "rxinfo", "metadata"}


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@functools.lru_cache(maxsize=100_000)
def rank(role: Role, name: str) -> tuple[int, ...] | None:
    """How well a column's name suits a role: lower is better, and None is not at all."""
    name = re.sub(r"\s[(\[].*[)\]]\s*$", "", name[:300])  # without a unit
    whole, path, parts = key(name), re.split(r"[./]|__", name), words(name)
    tails = {"".join(parts[start:]) for start in range(len(parts))}
    for group, text in enumerate((*role.groups, role.hints)):
        names, hint = set(text.split()), group == len(role.groups)
        if whole in names:
            return hint, 0, group, 0
        if _NEVER.isdisjoint(parts):
            aside = not _ASIDE.isdisjoint(parts)
            depth = 1 if "uplinkmessage" in whole else 1 + len(parts)
            if tails & names & set(role.endings.split()):
                return hint, aside, group, depth
            if key(path[-1]) in names and not hint:
                return hint, 1 + aside, group, depth
    return None


def candidates(role: Role, names: Sequence[str]) -> list[int]:
    """The columns that suit a role, best first."""
    ranked = [(found, place) for place, name in enumerate(names) if (found := rank(role, name))]
    return [place for _, place in sorted(ranked)]


def is_aside(role: Role, name: str) -> bool:
    """Whether the field lies in a part of a record, such as the payload, that seldom holds it."""
    return (rank(role, name) or (0, 0))[1] > 1


def is_hint(role: Role, name: str) -> bool:
    return bool((rank(role, name) or (0,))[0])


def named(given: str, names: Sequence[str]) -> list[int]:
    """The columns that a user's name can mean: as written, in any spelling, or by a path's end."""
    wanted = key(given)
    exact = [i for i, name in enumerate(names) if name.strip() == given]
    if exact or not wanted:
        return exact
    return [i for i, name in enumerate(names) if key(name) == wanted] or [
        i for i, name in enumerate(names) if key(name.rpartition(".")[2]) == wanted
    ]
