"""ChirpStack v4, with its default topics and JSON. Its integration.proto defines the messages."""

import base64
import json
import uuid
from collections.abc import Collection
from datetime import UTC, datetime

from alc_proto.core.lorawan.events import Downlink, DownlinkReport, Joined, Status, Uplink
from alc_proto.links.lorawan.dialect import Dialect, Report
from alc_proto.links.lorawan.fields import EventError, Fields, rfc3339

_OUR_MARK = "a1cfeedb"  # the first group of the UUID of each of our queue items
READING_TAG = "alc_recovered"
"""Every event that we publish has this among its device's tags."""

_PROTOBUF_STARTS = (b"\x08", b"\x0a", b"\x12")  # the tags of an event's first two fields


class ChirpStack(Dialect):
    kinds = ("event/up", "event/join", "event/txack", "event/log")
    has_own_broker = False
    if_silent = (
        "the application's id, that ChirpStack's MQTT integration publishes to this broker on its default "
        "topics, and that the broker lets this user read them"
    )
    if_ignored = (
        "check that the broker lets this user publish to command/down, and that ChirpStack subscribes to it"
    )

    def __init__(self, application: str, fports: Collection[int]) -> None:
        super().__init__(f"application/{application}/device", fports)

    def read(self, name: str, kind: str, body: bytes) -> Report | None:
        event = _parse(body)
        info = event.part("deviceInfo")
        if info.label("tags", READING_TAG):
            return None
        device = info.eui("devEui")
        if device != name.lower():
            raise EventError("devEui is not the one in its topic")
        match kind:
            case "event/up":
                return self._read_uplink(device, event)
            case "event/join":
                return b"", Joined(device, event.time("time"))
            case "event/txack":
                item, status = event.text("queueItemId"), Status.SENT
            case _ if event.text("code") == "DOWNLINK_GATEWAY":
                return b"", DownlinkReport(device, "", Status.DEFERRED)
            case _:  # a log names a queue item when it has discarded that
                item, status = event.part("context").text("queue_item_id"), Status.FAILED
        mark, _, rest = item.lower().partition("-")
        ours = rest.replace("-", "") if mark == _OUR_MARK else ""
        return (b"", DownlinkReport(device, ours, status)) if item else None

    def downlink(self, name: str, frame: bytes, downlink: Downlink) -> tuple[str, bytes]:
        command = {
            "id": str(uuid.UUID(_OUR_MARK + downlink.item)),
            "devEui": name,  # it must equal the topic's, case included
            "confirmed": False,
            "fPort": downlink.fport,
            "data": base64.b64encode(frame).decode(),
            "expiresAt": rfc3339(datetime.fromtimestamp(downlink.expires_at, UTC)),
        }
        return f"{self.prefix}/{name}/command/down", json.dumps(command).encode()

    def _read_uplink(self, device: str, event: Fields) -> Report:
        port = event.unsigned("fPort", 8)
        keys = event.part("joinServerContext")
        is_encrypted = keys.has("appSKey") or keys.has("sessionKeyId")
        if port in self.fports and is_encrypted:
            raise EventError("its payload is still encrypted: let ChirpStack have the device's AppSKey")
        session, counter = event.required_text("devAddr").lower(), event.unsigned("fCnt", 32)
        data = b"" if is_encrypted or not port else event.payload("data")
        name = event.label("deviceInfo", "deviceName")
        return data, Uplink(device, session, counter, _received_at(event), port, name=name)


def _parse(body: bytes) -> Fields:
    try:
        return Fields.parse(body)
    except EventError:
        if body.startswith(_PROTOBUF_STARTS):
            raise EventError(
                "it looks like protobuf: set json=true in ChirpStack's [integration.mqtt]"
            ) from None
        raise


def _received_at(event: Fields) -> float:
    """`time` is by the clock of whichever gateway gave one, so the server's own stamps come first."""
    stamps = [gateway.time("nsTime") for gateway in event.parts("rxInfo") if gateway.has("nsTime")]
    return min(stamps) if stamps else event.time("time")
