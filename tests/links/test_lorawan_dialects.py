"""The network servers' URLs and JSON, without a broker."""

import json
import uuid

import pytest
from server_events import APPLICATION, CHIRPSTACK, EUI, FPORT, THINGS, encoded

from alc_proto import ConfigError, Proxy, connect
from alc_proto.core.lorawan.events import Downlink, DownlinkReport, Joined, Status, Uplink
from alc_proto.links.lorawan.fields import EventError
from alc_proto.links.lorawan.url import Shard, parse_servers

NOON = 1_767_268_800.0  # 2026-01-01T12:00:00Z
ITEM = "0123456789abcdef01234567"
either = pytest.mark.parametrize("server", [CHIRPSTACK, THINGS], ids=["chirpstack", "things"])


def dialect_of(server, options=""):
    return parse_servers([server.url("127.0.0.1") + options])[0].dialect


def read(server, event, kind=None):
    body = event if isinstance(event, bytes) else encoded(event)
    return dialect_of(server).read(server.name(EUI), kind or server.kind, body)


def changed(server, path, value):
    """An uplink with one field set."""
    part = event = server.uplink(b"abc", 7, NOON)
    *parents, name = path.split(".")
    for parent in parents:
        part = part[parent]
    part[name] = value
    return event


def test_uplinks():
    assert read(CHIRPSTACK, CHIRPSTACK.uplink(b"abc", 7, NOON)) == (
        b"abc",
        Uplink(EUI, "00189440", 7, NOON, FPORT, name="tank"),
    )
    session = "AWiZpAyXrAfEkUNkBljRoA=="
    assert read(THINGS, THINGS.uplink(b"abc", 7, NOON)) == (
        b"abc",
        Uplink(EUI, session, 7, NOON, FPORT, name="tank-a1c4"),
    )
    assert read(THINGS, changed(THINGS, "uplink_message.session_key_id", None))[1].session == "260bdf71"


@either
@pytest.mark.parametrize(("payload", "port"), [(b"abc", FPORT + 1), (b"", FPORT), (b"", 0)])
def test_other_uplinks_are_reported_too(server, payload, port):
    datagram, uplink = read(server, server.uplink(payload, 0, NOON, port=port))
    assert (datagram, uplink.counter, uplink.fport) == (payload, 0, port)


def test_chirpstack_may_leave_out_zero_values():
    event = CHIRPSTACK.about(EUI, time="2026-01-01T13:00:00+01:00", devAddr="00189440")
    assert read(CHIRPSTACK, event) == (b"", Uplink(EUI, "00189440", 0, NOON, 0, name="tank"))


def test_the_network_servers_clock_comes_before_any_other():
    stamps = [{"nsTime": "2026-01-01T12:00:00.750000999+00:00"}, {}, {"nsTime": "2026-01-01T12:00:00.5Z"}]
    event = changed(CHIRPSTACK, "rxInfo", stamps) | {"time": "1980-01-06T00:00:00Z"}
    assert read(CHIRPSTACK, event)[1].time == NOON + 0.5
    assert read(THINGS, changed(THINGS, "uplink_message.received_at", None))[1].time == NOON + 0.2


def test_joins():
    noon, joined = "2026-01-01T12:00:00Z", (b"", Joined(EUI, NOON))
    assert read(CHIRPSTACK, CHIRPSTACK.about(EUI, time=noon, devAddr="00189440"), "event/join") == joined
    assert read(THINGS, THINGS.about(EUI, join_accept={"received_at": noon}), "join") == joined


def test_chirpstacks_downlink_is_known_again_by_a_later_run():
    topic, body = dialect_of(CHIRPSTACK).downlink(EUI.upper(), b"\1\2", Downlink(EUI, ITEM, FPORT, NOON))
    command = json.loads(body)
    ours = command.pop("id")
    assert topic == CHIRPSTACK.topic(EUI.upper(), "command/down") and str(uuid.UUID(ours)) == ours
    assert command == {
        "devEui": EUI.upper(),
        "confirmed": False,
        "fPort": FPORT,
        "data": "AQI=",
        "expiresAt": "2026-01-01T12:00:00.000Z",
    }
    for item, known in ((ours, ITEM), (APPLICATION, "")):
        sent = CHIRPSTACK.about(EUI, queueItemId=item)
        assert read(CHIRPSTACK, sent, "event/txack") == (b"", DownlinkReport(EUI, known, Status.SENT))
        expired = CHIRPSTACK.about(EUI, code="EXPIRED", context={"queue_item_id": item})
        assert read(CHIRPSTACK, expired, "event/log") == (b"", DownlinkReport(EUI, known, Status.FAILED))
    deferred = CHIRPSTACK.about(EUI, code="DOWNLINK_GATEWAY")
    assert read(CHIRPSTACK, deferred, "event/log") == (b"", DownlinkReport(EUI, "", Status.DEFERRED))
    assert read(CHIRPSTACK, CHIRPSTACK.about(EUI, code="UPLINK_CODEC"), "event/log") is None


def test_the_things_stacks_downlink_is_known_again_by_a_later_run():
    topic, body = dialect_of(THINGS).downlink("tank-a1c4", b"\1\2", Downlink(EUI, ITEM, FPORT, NOON))
    [downlink] = json.loads(body)["downlinks"]
    ours = downlink.pop("correlation_ids")
    assert topic == THINGS.topic(EUI, "down/push")
    assert downlink == {"f_port": FPORT, "frm_payload": "AQI=", "priority": "NORMAL"}
    for ids, known in ((ours, ITEM), ([], "")):
        item = {"correlation_ids": ["as:downlink:01D2", *ids]}
        for kind, body in (("queued", item), ("sent", item), ("failed", {"downlink": item})):
            event = THINGS.about(EUI, **{f"downlink_{kind}": body})
            assert read(THINGS, event, f"down/{kind}")[1] == DownlinkReport(EUI, known, Status[kind.upper()])
    unnamed = {"end_device_ids": {"device_id": "tank-a1c4"}, "downlink_failed": {"downlink": {}}}
    assert read(THINGS, unnamed, "down/failed") == (b"", DownlinkReport("", "", Status.FAILED))
    topic, _ = dialect_of(THINGS, "&replace=1").downlink("tank", b"\1", Downlink(EUI, ITEM, FPORT, NOON))
    assert topic.endswith("/tank/down/replace")


def test_the_things_stacks_events_that_do_not_concern_us():
    nameless = changed(THINGS, "end_device_ids.dev_eui", None)
    nameless["uplink_message"]["f_port"] = FPORT + 1
    assert read(THINGS, nameless) is None
    assert read(THINGS, changed(THINGS, "simulated", True)) is None


@either
@pytest.mark.parametrize(
    "body",
    [b"", b"{", b"[]", b"{}", b"\xff\xfe", b"[" * 200_000, b"9" * 10_000, b"{}" + b" " * 300_000],
    ids=range(8),
)
def test_a_body_that_is_no_event(server, body):
    with pytest.raises(EventError):
        read(server, body)


def test_protobuf_gets_advice():
    with pytest.raises(EventError, match="json=true"):
        read(CHIRPSTACK, b"\x0a\x24" + APPLICATION.encode())


@pytest.mark.parametrize(
    ("paths", "values"),
    [
        (("fCnt", "uplink_message.f_cnt"), [-1, 2**32, 1.5, True, "7", [], float("nan")]),
        (("fPort", "uplink_message.f_port"), [256, "42", {}]),
        (("data", "uplink_message.frm_payload"), ["AQ", "A Q=", "é", 5, "AAAA" * 100]),
        (("deviceInfo.devEui", "end_device_ids.dev_eui"), [None, "0" * 16, EUI[1:], f"{EUI}\n", "g" * 16, 7]),
        (("deviceInfo", "end_device_ids"), [None, [1], "tank"]),
        (("rxInfo", "uplink_message"), [[1], "text"]),
        (("devAddr", "uplink_message.session_key_id"), [7, "a" * 2000]),
        (
            ("time", "uplink_message.received_at"),
            [
                "1970-01-01T00:00:00Z",
                "9999-12-31T23:59:59Z",
                "2026-13-01T00:00:00Z",
                "2026-01-01T12:00:00",
                1,
            ],
        ),
    ],
)
def test_a_bad_field_is_named(paths, values):
    for server, path in zip((CHIRPSTACK, THINGS), paths, strict=True):
        for value in values:
            with pytest.raises(EventError, match=f"{path.rpartition('.')[2]}|devEui"):
                read(server, changed(server, path, value))


@pytest.mark.parametrize(
    ("server", "path", "value", "hint"),
    [
        (CHIRPSTACK, "time", None, "no time"),
        (CHIRPSTACK, "devAddr", None, "no devAddr"),
        (CHIRPSTACK, "joinServerContext", {"sessionKeyId": "01"}, "still encrypted"),
        (THINGS, "uplink_message.app_s_key", {"kek_label": "farm"}, "still encrypted"),
        (THINGS, "end_device_ids.dev_eui", None, "ABP"),
    ],
)
def test_an_uplink_that_lacks_what_we_need(server, path, value, hint):
    with pytest.raises(EventError, match=hint):
        read(server, changed(server, path, value))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        (f"ChirpStack://gw:s3cret@Host/{APPLICATION.upper()}/", f"chirpstack://host:1883/{APPLICATION}"),
        (f"chirpstacks://[::1]/{APPLICATION}", f"chirpstack+tls://[::1]:8883/{APPLICATION}"),
        ("things://farm:s3cret@host:1", "things://farm@host:1"),
        ("things+tls://farm@ttn:s3cret@host", "things+tls://farm@ttn@host:8883"),
        ("thingss://farm%40ttn@host/", "things+tls://farm@ttn@host:8883"),
    ],
)
def test_urls_are_shown_without_secrets(url, shown):
    [server] = parse_servers([f"{url}?shard=1/2&fport=223"])
    assert server.url == f"{shown}?fport=223&shard=1/2" and "s3cret" not in repr(server)


@pytest.mark.parametrize(
    ("url", "hint"),
    [
        *[
            (f"things://a:s3cret@host?{query}", "1 to 199")
            for query in ("", "fport=0", "fport=224", "fport=x")
        ],
        *[(f"things://a@host?fport=1&shard={shard}", "0/3") for shard in ("2/2", "1", "0/0", "-1/2")],
        *[
            (f"things://a@host?fport=1&downlink-rate={rate}", "10/min")
            for rate in ("10", "0/min", "7%25", "x")
        ],
        ("things://host?fport=1", "as the user"),
        ("things://NNSXS.s3cret@host?fport=1", "as the user"),
        ("things://a%2F%23@host?fport=1", "as the user"),
        ("things://a@host/farm?fport=1", "as the user"),
        ("things://a@host?fport=1&replace=yes", "0 or 1"),
        ("things://a@host?fport=1&key=s3cret", "choose from"),
        ("things://a@host?fport=1&cert-file=a.pem", r"things\+tls://"),
        ("things+tls://a@host?fport=1&key-file=a.pem", "needs cert-file"),
        ("things+tls://a@host?fport=1&cert-file=absent.pem", "No such file"),
        (f"things+tls://a@host?fport=1&cert-file={__file__}", "PEM"),
        ("chirpstack://gw:s3cret@host?fport=1", "UUID"),
        ("chirpstack://host/farm?fport=1", "UUID"),
        (f"chirpstack://gw:1/s3cret@host/{APPLICATION}?fport=1", "%2F"),
        (f"chirpstack://host/{APPLICATION}?fport=1&replace=1", "choose from"),
    ],
)
def test_bad_urls_never_show_a_secret(url, hint):
    with pytest.raises(ConfigError, match=hint) as caught:
        parse_servers([url])
    assert "s3cret" not in str(caught.value)


def test_shards_split_a_fleet_evenly_and_for_good():
    fleet, shards = [f"70b3d57ed005{number:04x}" for number in range(1200)], [Shard(i, 4) for i in range(4)]
    assert all(sum(shard.holds(eui) for shard in shards) == 1 for eui in fleet)
    assert all(250 < sum(map(shard.holds, fleet)) < 350 for shard in shards)
    assert Shard(0xCBF43926 % 1000, 1000).holds("123456789")  # CRC-32's check value


@either
@pytest.mark.one_loop
async def test_only_a_receiver_takes_these_urls(server):
    url, udp = server.url("127.0.0.1", password="s3cret"), "udp://127.0.0.1:7400"
    with pytest.raises(ConfigError, match="only for `alc receive`"):
        async with connect(url):
            pass
    for ends in ((url, udp), (udp, url)):
        with pytest.raises(ConfigError, match="only for `alc receive`"):
            Proxy(*ends)
