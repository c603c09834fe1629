"""What a column can be for: the names that tools give it, and the values that it must hold."""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from taoi_gym.errors import spelled
from taoi_lab.tables import cells

#: What people write for a label that they do not know.
MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "<na>",
    "?",
    "-",
    "unknown",
    "unlabelled",
    "unlabeled",
}


def _mostly(parser: Callable[[str], object]) -> Callable[[Sequence[str]], bool]:
    return lambda texts: sum(cells.parses(parser, text) for text in texts) >= 0.8 * len(texts)


class Role(NamedTuple):
    name: str
    #: Usual names as `key` spells them. For a column that a log may lack, the clearest come first.
    names: str
    #: Whether a column's first values, without the missing ones, suit the role.
    fits: Callable[[Sequence[str]], bool] = lambda _: True
    #: Names that may mean the role, but as often mean something else.
    vague: str = ""
    #: Names so distinctive that they also count at the end of a longer one.
    endings: str = ""

    @property
    def argument(self) -> str:
        return spelled(f"{self.name}_column")


LABEL = Role(
    "label",
    "label labels truelabel groundtruth truth ytrue actual target istarget occupancy occupied "
    "class gt true trueclass actualclass actuallabel gtlabel gtclass groundtruthlabel ytest "
    "truespecies",
    _mostly(cells.flag),
    "y species category",
)
PREDICTION = Role(
    "prediction",
    "prediction predictions predicted pred ypred predictedlabel signal verdict detected yhat "
    "predlabel predclass predictedclass predictionlabel predictionclass preds top1 "
    "predictedspecies ypredicted",
    lambda texts: not any(re.search(r"\d[.,]\d*[1-9]", text) for text in texts),
)
CORRECT = Role("correct", "correct iscorrect", _mostly(cells.flag))
SCORE = Role(
    "score",
    "score scores yscore probability prob proba yprob confidence conf logit p predictionscore "
    "predictionconfidence predscore predprob predproba ypredproba yproba predictedprobability "
    "confidencescore maxprob top1score top1prob top1conf",
    _mostly(cells.number),
)
FRAME = Role(
    "frame",
    "frame frameid frameno framenum framenumber frameidx frameindex",
    _mostly(cells.counter),
)
IMAGE = Role("image", "image imageid imagename imagepath img file filename filepath path")
SEQUENCE = Role(
    "sequence",
    "camera cameraid cam camid site siteid location locationid deployment deploymentid device "
    "deviceid station sequence sequenceid seq seqid seqnum video videoid videoname clip clipid "
    "recording recordingid scene sceneid session sessionid episode",
)
DELIVERED = Role(
    "delivered",
    "delivered received success arrived acked packetreceived isreceived isdelivered",
    _mostly(cells.outcome),
    "ack ok rx status result",
)
LOST = Role(
    "lost",
    "lost dropped islost packetlost",
    lambda texts: all(cells.parses(cells.flag, t) for t in texts),
)
COUNTER = Role(
    "counter",
    "fcnt fcntup framecounter packetcounter counter seq seqno seqnum seqnumber sequence "
    "sequencenumber icmpseq uplinkcounter counterup upcounter framecount frameup sequenceno seqnr "
    "seqid",
    _mostly(cells.counter),
    "packetid packetno packetnumber packetnum pktid count cnt",
    "fcnt fcntup framecounter",
)
DEVICE = Role(
    "device",
    "deviceid devid enddeviceid deveui deviceeui devicename device nodeid mote moteid",
    vague="node sensor sensorid sender senderid src source srcaddr src16 mac eui host imei tag",
    endings="deviceid deveui",
)
#: An address lasts for one session. It stands for the device where nothing else does.
ADDRESS = Role("address", "devaddr deviceaddr deviceaddress", endings="devaddr")
SESSION = Role(
    "session", "sessionkeyid sessionid session bootid bootcount run runid", endings="sessionkeyid"
)
GATEWAY = Role(
    "gateway",
    "gatewayid gateway gatewayeui gwid gweui gw gtwid hotspot hotspotid hotspotname receiver",
    endings="gatewayid",
)
TIME = Role(
    "time",
    "receivedat reportedat recvtime rxtime receivedtime time timestamp datetime timeepoch unixtime "
    "epoch publishedat createdat ts t times timems timeutc timestampms timestamputc utc millis "
    "date utctimestamp utctime timerelative uptime elapsed seconds timesec timeseconds",
    endings="receivedat",
)
EVENT = Role(
    "event",
    "event eventtype type mtype messagetype msgtype category direction dir topic crc crcok "
    "crcstatus status",
)

#: Fields under these are a sensor's own payload, which is never interpreted.
PAYLOAD = re.compile(r"(?i)(^|[\W_])(decoded|normalized_?payload|object(_?json)?|payload_?fields)")
#: Fields under these describe something other than the uplink.
_ELSEWHERE = {"down", "downlink", "dl", "last", "previous", "req"}
_WHOLE_NAMES = {*f"{LABEL.names} {PREDICTION.names} {SCORE.names}".split()}


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@functools.lru_cache(maxsize=100_000)
def rank(role: Role, name: str) -> tuple[bool, int, int] | None:
    """Whether the name is vague, how deeply it is nested, and its place among the role's names.
    None if it does not suit the role."""
    name = re.sub(r"\s[(\[].*[)\]]\s*$", "", name[:300])  # without a unit
    whole, parts, names = key(name), words(name), f"{role.names} {role.vague}".split()
    if whole in names:
        return whole in role.vague.split(), 0, names.index(whole)
    if PAYLOAD.search(name) or _ELSEWHERE & {*parts} or whole in _WHOLE_NAMES:
        return None
    ends = {"".join(parts[start:]) for start in range(len(parts))} & {*role.endings.split()}
    ends |= {key(re.split(r"[./]|__", name)[-1])} & {*role.names.split()}
    return (False, len(parts) + ("tx" in parts), min(map(names.index, ends))) if ends else None


def named(given: str, names: Sequence[str]) -> list[int]:
    """The columns that a user's name can mean: as written, in any spelling, or by a path's end."""
    wanted = key(given)
    exact = [i for i, name in enumerate(names) if name.strip() == given]
    if exact or not wanted:
        return exact
    return [i for i, name in enumerate(names) if key(name) == wanted] or [
        i for i, name in enumerate(names) if key(name.rpartition(".")[2]) == wanted
    ]
