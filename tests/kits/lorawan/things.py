"""A stand-in for The Things Stack's MQTT server.

From TheThingsIndustries/lorawan-stack-docs, doc/content/integrations/data-formats, and
TheThingsNetwork/lorawan-stack, pkg/applicationserver. The queue survives a join, and nothing in it expires.
Its events are held to those of The Things Stack 3.32.1 in events/things.txt.
"""

import json
import re
from base64 import b64decode, b64encode
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import quote

from kits.lorawan.server import BadCommand, Command, Item, Server, query, require

APPLICATION = "farm"
USER = f"{APPLICATION}@ttn"
_COMMAND_TOPIC = re.compile(rf"v3/{USER}/devices/([a-z0-9-]+)/down/(push|replace)")
_DOWNLINK_FIELDS = {"f_port", "frm_payload", "priority", "confirmed", "correlation_ids"}
_PRIORITIES = ("LOWEST", "LOW", "BELOW_NORMAL", "NORMAL", "ABOVE_NORMAL", "HIGH", "HIGHEST")
_DEDUPLICATION = 0.2  # seconds from the network server's timestamp to the application server's


def _timestamp(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f001Z")  # to the nanosecond


def _base64(data):
    return b64encode(data).decode()


def _without_zeros(fields):
    return {name: value for name, value in fields.items() if value}


@dataclass
class _Pushed(Item):
    """A downlink that came over MQTT. Events repeat its priority, unless that is the lowest."""

    priority: str = "LOWEST"


class Things(Server):
    commands = (f"v3/{USER}/devices/+/down/push", f"v3/{USER}/devices/+/down/replace")

    def __init__(self, seed=0):
        super().__init__(seed)
        self._by_name = {}
        self._frames = Counter()  # heard in each session

    def register(self, eui):
        super().register(eui)
        self._by_name[self.devices[eui].name] = self.devices[eui]

    def url(self, port, **options):
        return f"things://{quote(USER)}@127.0.0.1:{port}?{query(options)}"

    def parse(self, topic, payload):
        match = _COMMAND_TOPIC.fullmatch(topic)
        require(match and match[1] in self._by_name, f"{topic} is no device's command topic")
        try:
            body = json.loads(payload)
            require(set(body) == {"downlinks"}, f"{payload!r} has other fields than downlinks")
            items = [self._item(downlink) for downlink in body["downlinks"]]
        except (ValueError, KeyError, TypeError) as error:
            raise BadCommand(f"{payload!r}: {error!r}") from None
        return Command(self._by_name[match[1]], items, replaces=match[2] == "replace")

    def _item(self, downlink):
        ids = downlink.get("correlation_ids", [])
        require(set(downlink) <= _DOWNLINK_FIELDS, f"{downlink} has an unknown field")
        require(0 < downlink["f_port"] < 224, "f_port is out of range")
        require(downlink.get("priority", "LOWEST") in _PRIORITIES, "there is no such priority")
        require(not downlink.get("confirmed"), "the stand-in has no confirmed downlinks")
        require(isinstance(ids, list) and all(len(each) <= 100 for each in ids), "bad correlation_ids")
        payload = b64decode(downlink["frm_payload"], validate=True)
        priority = downlink.get("priority", "LOWEST")
        return _Pushed(downlink["f_port"], payload, sorted([*ids, self._new_id()]), priority=priority)

    def report_status(self, eui, time):
        solved = {"service": "gnss", "location": {"latitude": 45.19, "longitude": 5.72}}
        self._publish("location/solved", self.devices[eui], time, location_solved=solved)

    def _new_id(self, kind="as:downlink"):
        return f"{kind}:01{self.rng.getrandbits(96):024X}"

    def _joined(self, device, time):
        accept = {"session_key_id": _base64(device.key_id), "received_at": _timestamp(time)}
        self._publish("join", device, time + _DEDUPLICATION, join_accept=accept)

    def _heard(self, device, counter, port, payload, time):
        self._frames[device.key_id] += 1
        radio_clock = round(time * 1e6) % 2**32
        reception = {
            "gateway_ids": {"gateway_id": "mast", "eui": "00800000A0001234"},
            "timestamp": radio_clock,
            "rssi": -112,
            "channel_rssi": -112,
            "snr": -4.5,
            "uplink_token": _base64(self.rng.randbytes(48)),
            "received_at": _timestamp(time),
        }
        lora = {"bandwidth": 125_000, "spreading_factor": 7, "coding_rate": "4/5"}
        message = {
            "session_key_id": _base64(device.key_id),
            "f_port": port,
            "f_cnt": counter,
            "frm_payload": _base64(payload),
            "rx_metadata": [reception],
            "settings": {"data_rate": {"lora": lora}, "frequency": "868100000", "timestamp": radio_clock},
            "received_at": _timestamp(time),
            "consumed_airtime": "0.056576s",
            "packet_error_rate": round(1 - self._frames[device.key_id] / (counter + 1), 8),
            "network_ids": {"net_id": "000000"},
        }
        self._publish("up", device, time + _DEDUPLICATION, uplink_message=_without_zeros(message))

    def _queued(self, device, item, time):
        self._publish("down/queued", device, time, item.ids, downlink_queued=self._downlink(item))

    def _sent(self, device, item, time):
        """The downlink gains the correlation ids of the uplink that it answers, and of its transmission."""
        ids = sorted([*item.ids, *map(self._new_id, ("gs:tx_ack", "gs:uplink", "ns:transmission"))])
        downlink = self._session(device) | self._downlink(item) | {"correlation_ids": ids}
        self._publish("down/sent", device, time, ids, downlink_sent=downlink)

    def _discarded(self, device, item, time):
        error = {
            "namespace": "pkg/networkserver",
            "name": "application_downlink_too_long",
            "message_format": "application downlink payload length `{length}` exceeds maximum '{max}'",
            "attributes": {"length": len(item.payload), "max": "0"},
            "correlation_id": self.rng.randbytes(16).hex(),
            "code": 3,
        }
        failure = {"downlink": self._session(device) | self._downlink(item), "error": error}
        ids = sorted([*item.ids, self._new_id("gs:uplink")])
        self._publish("down/failed", device, time, ids, downlink_failed=failure)

    @staticmethod
    def _session(device):
        return {"session_key_id": _base64(device.key_id), "f_cnt": device.downlinks + 1}

    @staticmethod
    def _downlink(item):
        fields = {"f_port": item.port, "frm_payload": _base64(item.payload), "correlation_ids": item.ids}
        if isinstance(item, _Pushed) and item.priority != "LOWEST":
            fields["priority"] = item.priority
        return fields

    def _publish(self, kind, device, time, ids=(), **body):
        names = {
            "device_id": device.name,
            "application_ids": {"application_id": APPLICATION},
            "dev_eui": device.eui.upper(),
            "join_eui": "8" + "0" * 15,
        }
        if kind != "down/queued":  # A downlink that is only queued belongs to no session yet.
            names["dev_addr"] = device.address.upper()
        event = {
            "end_device_ids": names,
            "correlation_ids": ids or [self._new_id("gs:uplink")],
            "received_at": _timestamp(time),
        }
        text = json.dumps(event | body, separators=(",", ":"))
        self.events.append((f"v3/{USER}/devices/{device.name}/{kind}", text.encode()))
