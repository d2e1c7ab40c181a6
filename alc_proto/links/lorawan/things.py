"""The Things Stack v3. Its messages.proto defines the messages."""

import base64
import json
from collections.abc import Collection

from alc_proto.core.lorawan.events import Downlink, DownlinkReport, Joined, Status, Uplink
from alc_proto.links.lorawan.dialect import Dialect, Report
from alc_proto.links.lorawan.fields import EventError, Fields

READING_MARK = "alc-proto:reading:"
"""Every event that we publish has a correlation id that starts so."""

_OUR_MARK = "alc-proto:"  # the start of a correlation id on each of our downlinks
_NO_EUI = ("", "0" * 16)
_STATUSES = {"down/queued": Status.QUEUED, "down/sent": Status.SENT, "down/failed": Status.FAILED}


class ThingsStack(Dialect):
    kinds = ("up", "join", *_STATUSES)
    has_own_broker = True
    if_silent = (
        "that this is the cluster that serves them, and that the API key has the right "
        "'Read application traffic' (RIGHT_APPLICATION_TRAFFIC_READ)"
    )
    if_ignored = (
        "give the API key the right 'Write downlink application traffic' "
        "(RIGHT_APPLICATION_TRAFFIC_DOWN_WRITE), or give --feedback-budget 0"
    )

    def __init__(self, user: str, fports: Collection[int], *, replaces: bool = False) -> None:
        """If it `replaces`, each downlink empties the device's queue first, whoever filled it."""
        super().__init__(f"v3/{user}/devices", fports)
        self._command = "down/replace" if replaces else "down/push"

    def read(self, name: str, kind: str, body: bytes) -> Report | None:
        event = Fields.parse(body)
        if not event.has("end_device_ids"):
            raise EventError("it has no end_device_ids")
        ids = event.part("end_device_ids")
        if kind in _STATUSES:
            return b"", _downlink_report(ids, event, _STATUSES[kind])
        if ids.text("dev_eui") in _NO_EUI:  # an ABP device need not have one
            if event.part("uplink_message").unsigned("f_port", 8) in self.fports:
                raise EventError("its device has no dev_eui: register it with one, even if it uses ABP")
            return None
        device = ids.eui("dev_eui")
        if kind == "up":
            return self._read_uplink(device, event)
        return b"", Joined(device, _received_at(event.part("join_accept"), event))

    def downlink(self, name: str, frame: bytes, downlink: Downlink) -> tuple[str, bytes]:
        """This server's downlinks do not expire."""
        item = {
            "f_port": downlink.fport,
            "frm_payload": base64.b64encode(frame).decode(),
            "priority": "NORMAL",
            "correlation_ids": [_OUR_MARK + downlink.item],
        }
        return f"{self.prefix}/{name}/{self._command}", json.dumps({"downlinks": [item]}).encode()

    def _read_uplink(self, device: str, event: Fields) -> Report | None:
        is_reading = any(each.startswith(READING_MARK) for each in event.texts("correlation_ids"))
        if is_reading or event.has("simulated"):  # It came from no radio, and opens no window.
            return None
        if not event.has("uplink_message"):
            raise EventError("it has no uplink_message")
        uplink = event.part("uplink_message")
        port = uplink.unsigned("f_port", 8)
        if port in self.fports and uplink.has("app_s_key"):
            raise EventError("its payload is still encrypted: turn off 'skip payload crypto'")
        session = (
            uplink.text("session_key_id") or event.part("end_device_ids").required_text("dev_addr").lower()
        )
        counter, time = uplink.unsigned("f_cnt", 32), _received_at(uplink, event)
        data = b"" if uplink.has("app_s_key") or not port else uplink.payload("frm_payload")
        name = event.label("end_device_ids", "device_id")
        return data, Uplink(device, session, counter, time, port, name=name)


def _downlink_report(ids: Fields, event: Fields, status: Status) -> DownlinkReport:
    """A failure can come without the DevEUI."""
    downlink = event.part(f"downlink_{status.name.lower()}")
    if status is Status.FAILED:
        downlink = downlink.part("downlink")
    item = next((each for each in downlink.texts("correlation_ids") if each.startswith(_OUR_MARK)), "")
    device = ids.eui("dev_eui") if ids.has("dev_eui") else ""
    return DownlinkReport(device, item.removeprefix(_OUR_MARK), status)


def _received_at(message: Fields, event: Fields) -> float:
    """The Network Server stamps the message, and the Application Server later stamps the event around it."""
    return (message if message.has("received_at") else event).time("received_at")
