"""A stand-in for ChirpStack v4's MQTT integration. `chirpstack-api` builds its events and parses commands.

From chirpstack/chirpstack: api/proto/integration/integration.proto, and under chirpstack/src, uplink/data.rs,
uplink/helpers.rs, downlink/data.rs and downlink/tx_ack.rs.
"""

import json
import re
from uuid import UUID

from chirpstack_api import gw, integration
from google.protobuf import json_format

from kits.lorawan.server import BadCommand, Command, Item, Server, query, require

APPLICATION = "5d0c8f0e-6f3b-4c53-9a51-0e7d2b6a41c9"
_COMMAND_TOPIC = re.compile(rf"application/{APPLICATION}/device/([0-9a-f]{{16}})/command/down")
_ZULU = re.compile(r'(:\d\d(?:\.\d+)?)Z"')  # the server writes an offset in place of the Z
_RADIO_GATEWAY = "00800000a0001234"
_FREQUENCY = 868_100_000
_MODULATION = {"lora": {"bandwidth": 125_000, "spreading_factor": 7, "code_rate": gw.CR_4_5}}


def _timestamp(time):
    seconds, micros = divmod(round(time * 1e6), 1_000_000)
    return {"seconds": seconds, "nanos": micros * 1000}


class ChirpStack(Server):
    commands = (f"application/{APPLICATION}/device/+/command/+",)

    def __init__(self, seed=0, *, flushes_on_join=False, radio_clock_error=0.0):
        """An uplink's `time` is the radio gateway's, if that has a clock. The server's own is `nsTime`."""
        super().__init__(seed)
        self.flushes_on_join, self._radio_clock_error = flushes_on_join, radio_clock_error

    def url(self, port, **options):
        return f"chirpstack://127.0.0.1:{port}/{APPLICATION}?{query(options)}"

    def parse(self, topic, payload):
        match = _COMMAND_TOPIC.fullmatch(topic)
        require(match and match[1] in self.devices, f"{topic} is no device's command topic")
        device = self.devices[match[1]]
        try:
            command = json_format.Parse(payload, integration.DownlinkCommand())
            item_id = str(UUID(command.id)) if command.id else self._new_id()
        except (json_format.ParseError, ValueError) as error:
            raise BadCommand(f"{payload!r}: {error}") from None
        require(command.dev_eui == device.eui, "devEui differs from the topic's")
        require(0 < command.f_port < 256, "fPort is out of range")
        require(not command.confirmed, "the stand-in has no confirmed downlinks")
        require(all(item.ids != [item_id] for item in device.queue), "the queue has an item with this id")
        expires_at = command.expires_at.ToMicroseconds() / 1e6 if command.HasField("expires_at") else None
        return Command(device, [Item(command.f_port, command.data, [item_id], expires_at)])

    def report_status(self, eui, time):
        event = integration.StatusEvent(deduplication_id=self._new_id(), margin=7, battery_level=88.5)
        self._publish("status", self.devices[eui], event, time)

    def _new_id(self):
        return str(UUID(int=self.rng.getrandbits(128), version=4))

    def _joined(self, device, time):
        event = integration.JoinEvent(deduplication_id=self._new_id(), dev_addr=device.address)
        self._publish("join", device, event, time + self._radio_clock_error)

    def _heard(self, device, counter, port, payload, time):
        radio_time = time + self._radio_clock_error
        reception = gw.UplinkRxInfo(
            gateway_id=_RADIO_GATEWAY,
            uplink_id=self.rng.getrandbits(16),
            gw_time=_timestamp(radio_time),
            ns_time=_timestamp(time),
            rssi=-112,
            snr=-4.5,
            context=self.rng.randbytes(4),
            crc_status=gw.CRC_OK,
        )
        event = integration.UplinkEvent(
            deduplication_id=self._new_id(),
            dev_addr=device.address,
            adr=True,
            dr=5,
            f_cnt=counter,
            f_port=port,
            data=payload,
            rx_info=[reception],
            tx_info={"frequency": _FREQUENCY, "modulation": _MODULATION},
            region_config_id="eu868",
        )
        self._publish("up", device, event, radio_time)

    def _sent(self, device, item, time):
        event = integration.TxAckEvent(
            downlink_id=self.rng.getrandbits(32),
            queue_item_id=item.ids[0],
            f_cnt_down=device.downlinks,
            gateway_id=_RADIO_GATEWAY,
            tx_info={"frequency": _FREQUENCY, "power": 14, "modulation": _MODULATION},
        )
        self._publish("txack", device, event, time)

    def _refused(self, device, time):
        self._log(device, integration.DOWNLINK_GATEWAY, "COLLISION_PACKET", {}, time)

    def _discarded(self, device, item, time):
        context = {"item_size": str(len(item.payload)), "max_payload_size": "0", "queue_item_id": item.ids[0]}
        self._log(device, integration.DOWNLINK_PAYLOAD_SIZE, "The item is too long", context, time)

    def _expired(self, device, item, time):
        self._log(device, integration.EXPIRED, "The item has expired", {"queue_item_id": item.ids[0]}, time)

    def _log(self, device, code, description, context, time):
        event = integration.LogEvent(level=integration.ERROR, code=code, description=description)
        event.context.update(context)
        self._publish("log", device, event, time)

    def _publish(self, kind, device, event, time):
        about = integration.DeviceInfo(
            tenant_id="0b7f3c52-1d4e-4a86-8c09-7e5a9d2f6b13",
            tenant_name="Farm",
            application_id=APPLICATION,
            application_name="Sensors",
            device_profile_id="c41a7e90-52b8-4f6d-b3e7-18d0a6c95f24",
            device_profile_name="Class A",
            device_name=device.name,
            dev_eui=device.eui,
        )
        event.MergeFrom(type(event)(time=_timestamp(time), device_info=about))
        fields = json_format.MessageToDict(event, always_print_fields_with_no_presence=True)
        text = _ZULU.sub(r'\1+00:00"', json.dumps(fields, separators=(",", ":")))
        self.events.append((f"application/{APPLICATION}/device/{device.eui}/event/{kind}", text.encode()))
