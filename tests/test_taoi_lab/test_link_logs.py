"""Whose packet is it, and was it lost? Each answer is (delivered, sent)."""

import csv
import io
import json
import re

import numpy as np
import pytest
from support import DATA

from taoi_gym import InputError
from taoi_lab import Logs, fit, load_recording

CASES = DATA / "cases"


@pytest.fixture
def fitted(tmp_path):
    def run(content, **options):
        if isinstance(content, dict):
            rows = zip(*content.values(), strict=True)
            content = "\n".join(",".join(map(str, row)) for row in [content, *rows])
        (tmp_path / "log").write_text(content)
        return fit(Logs(link=tmp_path / "log", **options))

    return run


def counts(result):
    return result.link["delivered"], result.link["sent"]


def doubts(result):
    return " ".join(
        text for text in result.warnings if not text.startswith(("too few", "do not use"))
    )


@pytest.mark.parametrize(
    "name, each, warning",
    [
        ("two_devices.csv", [(40, 60), (33, 60)], ""),
        ("two_devices_far_apart.csv", [(47, 60), (43, 60)], ""),
        ("ack_bit.csv", [(71, 80)], "'FCnt' as counter"),
        ("page_with_count.json", [(59, 80)], ""),
        ("payload_direction.jsonl", [(59, 80)], "format of The Things Stack"),
        ("total_row.csv", [(59, 80)], "totals (1)"),
        ("ping_stamped.txt", [(59, 120)], ""),
        ("ping_ipv6.txt", [(20, 20)], ""),
        ("ping_disagrees.txt", [(59, 80)], "its summary counts 80 sent and 68 received"),
        ("short_sessions.csv", [(15, 15), (7, 13), (4, 10)], "devices differ"),
        ("wrap_8bit.csv", [(90, 130)], ""),
        ("gateway_by_gateway.csv", [(50, 60)], ""),
        ("power_cycle.csv", [(60, 60)], "row 32, the counter skips"),
        ("every_second.csv", [(60, 119)], "alternate with deliveries, or the counter steps by 2"),
        *(
            (name, [(10, 14)], "")
            for name in (
                "uplinks.jsonl",
                "empty_counters.csv",
                "nested.json",
                "newest_first.csv",
                "ping.txt",
            )
        ),
        ("no_header.txt", [(10, 14)], "column 1 is taken as the counter"),
    ],
)
def test_cases(taoi, name, each, warning):
    result = taoi("fit --json --link", CASES / name)
    link = result.json["link"]
    assert [(d["delivered"], d["sent"]) for d in link["devices"] or [link]] == each
    assert [link["delivered"], link["sent"]] == np.sum(each, axis=0).tolist()
    assert warning in result.err and ("alternate" in warning) != (
        "independent" in result.err or "cluster" in result.err
    )


def test_one_device_is_picked_and_remembered(taoi):
    log = CASES / "two_devices.csv"
    assert "Device node-elm: 33 of 60 delivered (0.550)" in taoi("fit --link", log).err
    result = taoi("fit --json --out s.toml --device-id NODE-ELM --link", log).json
    assert result["link"]["sent"] == 60 and result["link"]["set_aside"] == {"other devices": 40}
    assert load_recording(Logs(link=log), "s.toml").delivered.sum() == 33
    assert load_recording(Logs(link=CASES / "newest_first.csv"), "s.toml").slots == 14
    assert "it has 'node-ash', 'node-elm'" in taoi("fit --device-id oak --link", log).err
    assert [d["sent"] for d in fit(Logs(link=log, part="0:0.5")).link["devices"]] == [30, 30]


@pytest.mark.parametrize(
    "counters, delivered, breaks",
    [
        ([5, 6, 6, 9], "11001", []),
        ([65533, 65535, 1, 2], "101011", []),
        ([65535, 0, 65535, 1], "111", []),
        ([253, 254, 1, 2], "110011", []),
        ([4094, 4095, 1], "1101", []),
        ([2**32 - 2, 2**32 - 1, 1], "1101", []),
        ([500, 501, 0, 1, 3], "111101", [2]),
        ([3999, 4000, 0, 1], "1111", [2]),
        ([40_000, 40_001, 2, 3], "1111", [2]),
        ([3, 4, 5, 0, 1, 2], "111111", [3]),
        ([10, 12, 11, 13], "1111", []),
        ([11, 10, 12, 13], "1111", []),
        ([100, 101, 103, 100, 101, 104], "11011", []),
        ([65535, 65536, 65538], "1101", []),
        ([7, 8, 900_000, 900_001], "1111", [2]),
        ([7, 8, 500, 9, 10], "1111", []),
        ([7, 8, 500, 65535, 9, 10], "1111", []),
        ([700, 701, 3, 702], "111", []),
        ([7, 8, 9, 5000], "1111", [3]),
        ([9, 8, 6, 5, 4], "111011", []),
    ],
)
def test_counters_without_times(tmp_path, counters, delivered, breaks):
    (tmp_path / "log").write_text("\n".join(map(str, ["seq", *counters])))
    packets = Logs(link=tmp_path / "log").read_link().pooled
    assert "".join(str(int(d)) for d in packets.delivered) == delivered
    assert packets.breaks.tolist() == breaks


def around(first, lost):
    """The numbers of 200 packets, with an outage in the middle."""
    return first + np.r_[0:100, 100 + lost : 200 + lost]


@pytest.mark.parametrize(
    "first, lost, bits, given",
    [
        (60_000, 9000, 16, None),
        (0, 20_000, 16, None),
        (3900, 700, 12, None),
        (50, 900, 8, None),
        (0, 512, 8, 8),
        (2**32 - 500, 99_999, 32, None),
    ],
)
def test_times_tell_an_outage_from_a_restart(fitted, first, lost, bits, given):
    numbers = around(first, lost)
    outage = fitted({"time": 60 * numbers, "seq": numbers % 2**bits}, counter_bits=given)
    assert counts(outage) == (200, 200 + lost)
    assert counts(fitted({"time": 60 * np.arange(200), "seq": numbers % 2**bits})) == (200, 200)


def test_a_restart_close_to_the_top_or_to_zero(fitted):
    for seq in (np.r_[150:250, 0:100], np.r_[0:12, 2:190], np.r_[65_000:65_100, 0:100]):
        assert counts(fitted({"time": np.arange(200), "seq": seq})) == (200, 200)


def test_a_device_that_changes_its_period(fitted):
    times = np.cumsum(np.r_[[900] * 400, [30] * 180, [900] * 400])
    seq = np.delete(np.arange(980), range(420, 540))
    assert counts(fitted({"time": times[seq], "seq": seq})) == (860, 980)


def test_a_column_that_only_delivered_packets_fill(fitted):
    columns = {"seq": [1, 2, 3, 4], "rtt": [1.5, "", 2, 7]}
    assert counts(fitted(columns, delivered_column="rtt")) == (3, 4)


def test_a_pause_is_no_loss(fitted):
    times = np.r_[0:300, 1000:1300]
    assert counts(fitted({"time": times, "seq": np.arange(600) % 256})) == (600, 600)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f+02:00",
        "%Y-%m-%d %H:%M:%S UTC",
        "%d.%m.%Y %H:%M",
        "%Y%m%d%H%M%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M",
        "%b %d %Y %H:%M:%S",
        "%Y-%m-%d,%H:%M:%S",
    ],
)
def test_times_as_people_write_them(fitted, form):
    numbers = around(0, 20_000)
    times = [(np.datetime64("2031-01-30T23:00") + n).item().strftime(form) for n in numbers]
    header = "date,time" if "," in form else "time"
    assert counts(fitted({header: times, "fcnt": numbers})) == (200, 20_200)
    if form.startswith("%Y-%m-%dT"):  # these need no name
        assert counts(fitted({"seen": times, "fcnt": numbers})) == (200, 20_200)


def test_clocks_that_mislead(fitted):
    seq = np.delete(np.arange(300), [50, 150, 151])
    delays, summer_ends = np.random.default_rng(0).random(297), seq - 60 * (seq > 140)
    for times in (delays, summer_ends, seq // 100, seq % 97):
        assert counts(fitted({"time": times, "seq": seq})) == (297, 300)


@pytest.mark.parametrize(
    "columns, expected, warning",
    [
        ({"seq": around(60_000, 9000) % 2**16}, (200, 9200), "outage across a wrap-around"),
        ({"seq": around(0, 20_000)}, (200, 200), "jumps too far"),
        ({"seq": around(0, 900)}, (200, 1100), "one gap holds most"),
        ({"seq": np.arange(0, 2000, 20)}, (100, 1981), "implausible"),
        ({"seq": np.r_[100:200, 120:220]}, (200, 200), "listed twice"),
        ({"time": ["soon", "later", "last"], "seq": [1, 2, 4]}, (3, 4), "cannot be read"),
        ({"time": 20 * np.arange(40), "seq": np.arange(40) // 2}, (20, 20), "several devices'"),
        ({"seq": [252, 253, 254, 1, 2]}, (5, 7), "if it restarted"),
        ({"time": np.arange(200) % 100, "seq": around(0, 800)}, (200, 200), "jumps too far"),
        ({"time": np.r_[0:300, 1000:1300], "seq": np.arange(600) % 256}, (600, 600), "whole turns"),
        ({"device": ["a", ""] * 9, "seq": np.arange(18) // 2}, (18, 18), "name no device"),
        ({"time": around(0, 3000), "seq": around(0, 900)}, (200, 1100), "one gap holds most"),
        ({"session": list("aabb"), "seq": [40, 41, 50, 51]}, (4, 4), "counter running on"),
        ({"ack": [1, 1, 0, 1]}, (3, 4), "its name is vague"),
        ({"fcnt": [1, 2, 3, 4], "ack": [0, 1, 0, 0]}, (4, 4), "never skips.*'ack'"),
        ({"seq": [1, 2, 4, 5], "direction": ["up", "down"] * 2}, (4, 5), "counter runs through"),
        ({"seq": [1, 2, 3, 4], "heard": list("abaa")}, (4, 4), "never skips.*'heard'"),
        ({"counter": [1, 2, 4], "count": [5, 6, 7]}, (3, 4), "and not 'count'"),
        ({"unit": ["a", "b"] * 20, "seq": np.arange(40) // 2}, (20, 20), "perhaps 'unit'"),
        (
            {"node": ["a"] * 200 + ["b"] * 200, "delivered": [1] * 200 + [1, 0, 0, 1] * 50},
            (300, 400),
            "devices differ",
        ),
    ],
)
def test_doubt_is_said(fitted, columns, expected, warning):
    result = fitted(columns)
    assert counts(result) == expected and re.search(warning, doubts(result))


@pytest.mark.parametrize(
    "columns, expected",
    [
        ({"seq": [1, 2, 3, 4], "lost": [0, 1, 0, 0]}, (3, 4)),
        ({"seq": [1, 2, 6, 7], "lost": [0, 0, 3, 0]}, (4, 7)),
        ({"seq": [1, 2, 3, 9], "delivered": [1, 1, 1, 1]}, (4, 9)),
        ({"seq": [1, 2, 3, 4], "success": ["OK", "timeout", "OK", "OK"]}, (3, 4)),
        ({"n": [1, 2, 3, 4, 5], "seq": ["", 2, "", 4, ""]}, (2, 5)),
        ({"received": ["2031-01-01", "2031-01-02"], "seq": [1, 3]}, (2, 3)),
        ({"seq": [1, 1, 2, 2, 3, 3], "gw": list("ababab"), "received": [1, 0, 0, 0, 0, 1]}, (2, 3)),
        ({"gateway": list("aaabbb"), "fcnt": [40, 43, 45, 41, 42, 45]}, (5, 6)),
        ({"time": [1, 2, 4, "Total"], "seq": [1, 2, 4, 7]}, (3, 4)),
        ({"fcnt": [1, 7, 2, 4], "lorawan.mhdr.mtype": [2, 3, 2, 4]}, (3, 4)),
        ({"fcnt": [1, 2, 3, 4], "status": ["CRC_OK", "CRC_BAD", "CRC_OK", "CRC_OK"]}, (3, 4)),
        ({"fcnt": [1, 2, 3, 4], "crc_ok": [1, 0, 1, 1]}, (3, 4)),
        ({"seq": np.arange(750) % 250}, (750, 750)),
        ({"fcnt_down": [1, 1, 1], "uplink_message_f_cnt": [1, 2, 4]}, (3, 4)),
    ],
)
def test_tables_that_leave_no_doubt(fitted, columns, expected):
    result = fitted(columns)
    assert (counts(result), doubts(result)) == (expected, "")


@pytest.mark.parametrize(
    "columns, options, message",
    [
        (
            {"unit": ["a", "b"] * 30, "seq": np.arange(60) // 2 + [100, 900] * 30},
            {},
            "one counter.*perhaps 'unit'",
        ),
        ({"seq": np.random.default_rng(0).permutation(500)}, {}, "do not look like one counter"),
        ({"seq": [1, 2, 3, 9], "delivered": [1, 0, 1, 1]}, {}, "skips 5 packets"),
        ({"counter": [1, 2, 4], "seq_id": [5, 6, 7]}, {}, "could each be the counter"),
        ({"delivered": [1] * 50}, {}, "never varies"),
        ({"seq": [7]}, {}, "a single packet"),
        ({"seq": [7] * 50}, {}, "hardly changes"),
        ({"n": [1, 2, 3], "seq": [1, "", 2]}, {}, "row 3, column 'seq': the cell is empty"),
        ({"seq": range(300)}, {"counter_bits": 8}, "row 258.*does not fit counter_bits=8"),
        ({"seq": range(3)}, {"counter_bits": 9}, "8, 12, 16 or 32"),
    ],
)
def test_refusals(fitted, columns, options, message):
    with pytest.raises(InputError, match=message):
        fitted(columns, **options)


def things_stack(device, session, time, kind, counter):
    ids = {"device_id": device, "dev_addr": f"{device}-{session}"}
    heard = [{"gateway_ids": {"gateway_id": "roof"}, "timestamp": 7}]
    uplink = {"rx_metadata": heard, "decoded_payload": {"counter": 3, "ok": False}}
    content = {
        "up": {"uplink_message": uplink | ({"f_cnt": counter} if counter else {})},
        "join": {"join_accept": {"session_key_id": "k"}},
        "down": {"downlink_sent": {"f_cnt": 9000, "f_port": 2}},
    }
    return {"result": {"end_device_ids": ids, "received_at": time, **content[kind]}}


def chirpstack_4(device, session, time, kind, counter):
    address = {"devAddr": f"{device}-{session}"}
    content = {
        "up": address
        | {"rxInfo": [{"gatewayId": "roof"}], "txInfo": {"frequency": 1}}
        | ({"fCnt": counter} if counter else {}),
        "join": address,
        "down": {"fCntDown": 9000, "gatewayId": "roof", "txInfo": {"frequency": 1}},
    }
    return {"time": time, "deviceInfo": {"devEui": device, "deviceName": "cam"}, **content[kind]}


def chirpstack_3(device, session, time, kind, counter):
    heard = {"rxInfo": [{"gatewayID": "roof", "time": time}], "txInfo": {"frequency": 1}}
    content = {
        "up": heard | {"fCnt": counter, "fPort": 1},
        "join": heard | {"devAddr": f"{device}-{session}"},
        "down": {"fCnt": 9000, "acknowledged": True},
    }
    return {"devEUI": device, **content[kind]}


def helium(device, session, time, kind, counter):
    record = {"dev_eui": device, "devaddr": "48000001", "hotspots": [{"reported_at": 1}]}
    record["reported_at"] = int(np.datetime64(time[:-1], "ms").astype(int))
    kinds = {"up": ("uplink", counter), "join": ("join", 0), "down": ("downlink", 9000)}
    return record | dict(zip(("type", "fcnt"), kinds[kind], strict=True))


def flattened(records):
    def fields(value, path):
        if not isinstance(value, dict | list):
            return {".".join(path): value}
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, inner in items for k, v in fields(inner, (*path, str(key))).items()}

    rows, text = [fields(record, ()) for record in records], io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader(), writer.writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("server", [things_stack, chirpstack_4, chirpstack_3, helium])
@pytest.mark.parametrize("form", [json.dumps, lambda records: json.dumps(records[::-1]), flattened])
def test_network_servers(fitted, server, form):
    records, start = [], np.datetime64("2031-04-02T08:00:00")
    for session, counters in enumerate(([0, 1, 2, 4, 5], [7, 8, 10])):
        for kind, n in [("join", -1), *(("up", n) for n in counters), ("down", 11)]:
            time = f"{start + 60 * (20 * session + n)}Z"
            records += [server(device, session, time, kind, n) for device in ("ash", "elm")]
    result = fitted(form(records))
    assert [(d["delivered"], d["sent"]) for d in result.link["devices"]] == [(8, 10)] * 2
    assert result.link["set_aside"] == {"joins": 4, "downlinks and their acknowledgements": 4}
    assert doubts(result) == "" and "Set aside 8" in " ".join(result.notes)


def test_a_log_that_is_still_being_written(fitted):
    result = fitted((CASES / "uplinks.jsonl").read_text()[:-30])
    assert counts(result) == (9, 12) and "cut short" in doubts(result)


LINUX = """PING node (192.0.2.9) 56(84) bytes of data.
[1933000000.1] no answer yet for icmp_seq=1
[1933000001.1] 64 bytes from node (192.0.2.9): icmp_seq=2 ttl=64 time=7.0 ms
[1933000001.2] 64 bytes from node (192.0.2.9): icmp_seq=2 ttl=64 time=9.0 ms (DUP!)
From 192.0.2.1 icmp_seq=3 Destination Host Unreachable
64 bytes from node (192.0.2.9): icmp_seq=4 ttl=64 time=7.0 ms
--- node ping statistics ---
6 packets transmitted, 2 received, +1 duplicates, 66% packet loss, time 5008ms
"""
MACOS = """PING node (192.0.2.9): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 192.0.2.9: icmp_seq=1 ttl=64 time=7.0 ms
64 bytes from 192.0.2.9: icmp_seq=3 ttl=64 time=7.0 ms
6 packets transmitted, 2 packets received, 66.7% packet loss
"""
WINDOWS = """
Pinging node [192.0.2.9] with 32 bytes of data:
Request timed out.
Reply from 192.0.2.9: bytes=32 time<1ms TTL=64
Reply from 192.0.2.1: Destination host unreachable.
Reply from 192.0.2.9: bytes=32 time=7ms TTL=64
PING: transmit failed. General failure.
Request timed out.

Ping statistics for 192.0.2.9:
    Packets: Sent = 6, Received = 3, Lost = 3 (50% loss),
"""


@pytest.mark.parametrize("text", [LINUX, MACOS, MACOS.replace("icmp_seq=", "seq="), WINDOWS])
def test_ping(tmp_path, text):
    (tmp_path / "log").write_text(text * 2)
    packets = Logs(link=tmp_path / "log").read_link().pooled
    assert (packets.delivered.tolist(), packets.breaks.tolist()) == ([0, 1, 0, 1, 0, 0] * 2, [6])


def test_ping_across_a_wrap_around(fitted):
    lines = [f"64 bytes from h: icmp_seq={n % 2**16} ttl=9" for n in around(65_400, 3000)]
    assert counts(fitted("\n".join(lines))) == (200, 3200)
