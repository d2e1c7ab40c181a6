"""A reading as an uplink event of the network server that it came through.

The event is made from that of the uplink that brought the reading. It has only the fields of ChirpStack's
integration.proto or The Things Stack's messages.proto, so that a strict protobuf parser takes it.
"""

import base64
import json
import uuid
from abc import ABC, abstractmethod
from typing import Any

from alc_proto.core.events import Message
from alc_proto.javascript.codec import Decoded
from alc_proto.links.lorawan.chirpstack import READING_TAG
from alc_proto.links.lorawan.fields import rfc3339
from alc_proto.links.lorawan.things import READING_MARK

Json = dict[str, Any]

# For the UUIDs of recovered readings. Every release must agree, so that consumers can recognise repeats.
_NAMESPACE = uuid.UUID("a1cfeedb-5f0e-4c1b-9d57-3e6b8a2c7d41")
_THINGS_DECODED = (
    *("decoded_payload", "decoded_payload_warnings"),
    *("normalized_payload", "normalized_payload_warnings"),
)


class UplinkEvent(ABC):
    """A message with the event that brought it. Any field of that may be absent, or of the wrong type.

    A name that the event lacks is empty.
    """

    application: str
    """As in the server's MQTT topics."""
    device: str
    """As in the server's MQTT topics."""
    device_name: str
    profile_names: tuple[str, ...]
    """The one that people know best comes first."""
    application_names: tuple[str, ...]
    has_values: bool
    """Whether the server has decoded the uplink."""
    has_variables = False
    """Whether this server gives its codecs a device's variables."""

    def __init__(self, message: Message, event: Json, port: object, payload: object) -> None:
        self._message, self._event = message, event
        own_port = port if type(port) is int else 0
        self.fport = own_port if message.fport is None else message.fport
        self._payload = base64.b64encode(message.data).decode()
        # Otherwise the server's codec was given a coded frame, and its values mean nothing.
        self._is_whole_payload = (self.fport, self._payload) == (own_port, payload or "")

    def of_reading(self, decoded: Decoded | None = None, *, has_codec: bool = False) -> Json:
        """The reading's own event. If it `has_codec`, then `decoded` alone gives its values."""
        return self._of_reading(decoded, keeps_values=self._is_whole_payload and not has_codec)

    @abstractmethod
    def _of_reading(self, decoded: Decoded | None, keeps_values: bool) -> Json: ...

    def _time(self, field: str) -> Json:
        taken_at = self._message.taken_at
        return {field: rfc3339(taken_at)} if taken_at else {}


class ChirpStackEvent(UplinkEvent):
    has_variables = True

    def __init__(self, message: Message, event: Json) -> None:
        super().__init__(message, event, event.get("fPort"), event.get("data"))
        info = self._info = _part(event, "deviceInfo")
        self.application = _text(info, "applicationId")
        self.device = _text(info, "devEui")
        self.has_values = bool(event.get("object"))
        self.device_name = _text(info, "deviceName")
        self.profile_names = _texts(info, "deviceProfileName", "deviceProfileId")
        self.application_names = _texts(info, "applicationName", "applicationId")

    def _of_reading(self, decoded: Decoded | None, keeps_values: bool) -> Json:
        message = self._message
        marks = {
            READING_TAG: json.dumps(message.recovered),
            "alc_estimated": json.dumps(message.estimated),
        }
        event = self._event | self._time("time") | {"fPort": self.fport, "data": self._payload}
        event["deviceInfo"] = self._info | {"tags": _part(self._info, "tags") | marks}
        if message.recovered:
            name = f"{message.dev_eui}:{message.run_id:x}:{message.seq}"
            event["deduplicationId"] = str(uuid.uuid5(_NAMESPACE, name))
        if not keeps_values:
            event.pop("object", None)
        if decoded is not None:
            event["object"] = decoded.values
        return event


class ThingsEvent(UplinkEvent):
    def __init__(self, message: Message, event: Json) -> None:
        uplink = self._uplink = _part(event, "uplink_message")
        super().__init__(message, event, uplink.get("f_port"), uplink.get("frm_payload"))
        ids = _part(event, "end_device_ids")
        self.has_values = bool(uplink.get("decoded_payload"))
        self.application_id = _text(_part(ids, "application_ids"), "application_id")
        tenant = _text(_part(uplink, "network_ids"), "tenant_id")
        self.application = f"{self.application_id}@{tenant}" if tenant else self.application_id
        self.device = self.device_name = _text(ids, "device_id")
        brand, model = (_text(_part(uplink, "version_ids"), name) for name in ("brand_id", "model_id"))
        self.profile_names = (f"{brand}/{model}", model) if model else ()
        self.application_names = (self.application_id, self.application) if self.application_id else ()

    def _of_reading(self, decoded: Decoded | None, keeps_values: bool) -> Json:
        message, time = self._message, self._time("received_at")
        dropped = ["f_port", "frm_payload", *(() if keeps_values else _THINGS_DECODED)]
        marks = [f"{READING_MARK}{message.run_id:x}:{message.seq}"]
        if message.recovered:
            dropped.append("consumed_airtime")
            marks.append("alc-proto:recovered")
        if message.estimated:
            marks.append("alc-proto:estimated")

        uplink = {name: value for name, value in self._uplink.items() if name not in dropped} | time
        # This server leaves zero values out.
        uplink |= {
            name: value for name, value in [("f_port", self.fport), ("frm_payload", self._payload)] if value
        }
        if decoded is not None:
            uplink["decoded_payload"] = decoded.values
            if decoded.warnings:
                uplink["decoded_payload_warnings"] = decoded.warnings
        earlier = self._event.get("correlation_ids")
        correlation_ids = [*earlier, *marks] if isinstance(earlier, list) else marks
        return self._event | time | {"correlation_ids": correlation_ids, "uplink_message": uplink}


def event_of(message: Message) -> UplinkEvent | None:
    """None unless the message carries the event of a server that we know."""
    if message.event is None:
        return None
    try:
        event = json.loads(message.event)
    except (ValueError, RecursionError):
        return None
    if _part(event, "deviceInfo"):
        return ChirpStackEvent(message, event)
    return ThingsEvent(message, event) if _part(event, "end_device_ids") else None


def _part(fields: object, name: str) -> Json:
    value = fields.get(name) if isinstance(fields, dict) else None
    return value if isinstance(value, dict) else {}


def _text(fields: Json, name: str) -> str:
    value = fields.get(name)
    return value if isinstance(value, str) else ""


def _texts(fields: Json, *names: str) -> tuple[str, ...]:
    return tuple(text for name in names if (text := _text(fields, name)))
