"""LoRa's time on air, and the rules of two LoRaWAN regions for a Class A device.

The figures agree with Semtech's stack, LoRaMac-node (RegionEU868.h and RegionUS915.h).
"""

import math
from typing import NamedTuple

#: The bytes that LoRaWAN adds to a packet's payload.
OVERHEAD = 13
#: The second receive window opens this many seconds after an uplink ends.
_RECEIVE_DELAY = 2


class Region(NamedTuple):
    #: By spreading factor at 125 kHz, the most bytes that a packet carries.
    payloads: dict[int, int]
    #: The share of an hour that a device may be on air, on the default channels.
    airtime: float
    #: That of the second receive window, whose spreading factor is 12.
    reply_bandwidth: int


#: EU868's payloads are those that also pass a repeater. US915's keep a packet within 400 ms.
REGIONS = {
    "EU868": Region({7: 222, 8: 222, 9: 115, 10: 51, 11: 51, 12: 51}, 0.01, 125_000),
    "US915": Region({7: 242, 8: 125, 9: 53, 10: 11}, 1.0, 500_000),
}


def time_on_air(spreading_factor: int, size: int, bandwidth: int = 125_000) -> float:
    """The seconds of a LoRa packet of `size` bytes, by Semtech's AN1200.13: with 8 preamble
    symbols, an explicit header, a CRC and coding rate 4/5."""
    symbol = 2**spreading_factor / bandwidth
    bits_each = spreading_factor - 2 * (symbol > 0.016)  # the low data rate optimisation
    blocks = max(math.ceil((8 * size - 4 * spreading_factor + 44) / (4 * bits_each)), 0)
    return symbol * (20.25 + 5 * blocks)


def receive_time(region: Region) -> float:
    """The seconds after an uplink until the next may start: a reply of one byte has then ended,
    even in the second receive window."""
    return _RECEIVE_DELAY + time_on_air(12, OVERHEAD + 1, region.reply_bandwidth)
