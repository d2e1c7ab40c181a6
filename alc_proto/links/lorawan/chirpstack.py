"""ChirpStack v4, with its default topics and JSON. Its integration.proto defines the messages."""

import base64
import json
import uuid
from datetime import UTC, datetime

from alc_proto.core.lorawan.events import DownlinkReport, Joined, Status
from alc_proto.links.lorawan.dialect import Dialect, Report
from alc_proto.links.lorawan.fields import EventError, Fields, rfc3339

_OUR_MARK = "a1cfeedb"  # the first group of the UUID of each of our queue items
_PROTOBUF_STARTS = (b"\x08", b"\x0a", b"\x12")  # the tags of an event's first two fields


class ChirpStack(Dialect):
    kinds = ("event/up", "event/join", "event/txack", "event/log")
    has_own_broker = False

    def __init__(self, application: str, fport: int) -> None:
        super().__init__(f"application/{application}/device", fport)

    def read(self, name: str, kind: str, body: bytes) -> Report | None:
        event = _parse(body)
        device = event.part("deviceInfo").eui("devEui")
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

    def downlink(self, name: str, frame: bytes, item: str, expires_at: float) -> tuple[str, bytes]:
        command = {
            "id": str(uuid.UUID(_OUR_MARK + item)),
            "devEui": name,  # it must equal the topic's, case included
            "confirmed": False,
            "fPort": self.fport,
            "data": base64.b64encode(frame).decode(),
            "expiresAt": rfc3339(datetime.fromtimestamp(expires_at, UTC)),
        }
        return f"{self.prefix}/{name}/command/down", json.dumps(command).encode()

    def _read_uplink(self, device: str, event: Fields) -> Report:
        port = event.unsigned("fPort", 8)
        keys = event.part("joinServerContext")
        is_encrypted = keys.has("appSKey") or keys.has("sessionKeyId")
        if port == self.fport and is_encrypted:
            raise EventError("its payload is still encrypted: let ChirpStack have the device's AppSKey")
        session, counter = event.required_text("devAddr").lower(), event.unsigned("fCnt", 32)
        data = b"" if is_encrypted else event.payload("data")
        return self._uplink(device, session, counter, _received_at(event), port, data)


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
