"""A stand-in for ChirpStack v4's MQTT integration. `chirpstack-api` builds its events and parses commands.

From chirpstack/chirpstack: api/proto/integration/integration.proto, and under chirpstack/src, uplink/data.rs,
uplink/helpers.rs, downlink/data.rs and downlink/tx_ack.rs. Its events are held to those of ChirpStack 4.19.0
in events/chirpstack.txt.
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
_DOWNLINK_MODULATION = {"lora": _MODULATION["lora"] | {"polarization_inversion": True}}
_DEDUPLICATION = 0.2  # seconds from hearing a frame to publishing it
_GPS_EPOCH = 315_964_782  # in seconds since 1970, less the 18 leap seconds since then


def _timestamp(time):
    seconds, micros = divmod(round(time * 1e6), 1_000_000)
    return {"seconds": seconds, "nanos": micros * 1000}


class ChirpStack(Server):
    commands = (f"application/{APPLICATION}/device/+/command/+",)

    def __init__(self, seed=0, *, flushes_on_join=False, radio_clock_error=None):
        """With a `radio_clock_error`, the radio gateway gives GPS time, which becomes an uplink's `time`.

        Otherwise that is when the server published the event. When it heard the frame is always in `nsTime`.
        """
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

    def _event_time(self, time):
        return time + (_DEDUPLICATION if self._radio_clock_error is None else self._radio_clock_error)

    def _joined(self, device, time):
        event = integration.JoinEvent(
            deduplication_id=self._new_id(), dev_addr=device.address, region_config_id="eu868"
        )
        self._publish("join", device, event, self._event_time(time))

    def _heard(self, device, counter, port, payload, time):
        event_time, clock = self._event_time(time), {}
        if self._radio_clock_error is not None:
            clock = {
                "gw_time": _timestamp(event_time),
                "time_since_gps_epoch": _timestamp(event_time - _GPS_EPOCH),
            }
        reception = gw.UplinkRxInfo(
            gateway_id=_RADIO_GATEWAY,
            uplink_id=self.rng.getrandbits(16),
            ns_time=_timestamp(time),
            rssi=-112,
            snr=-4.5,
            context=self.rng.randbytes(4),
            crc_status=gw.CRC_OK,
            location={},
            **clock,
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
        self._publish("up", device, event, event_time)

    def _sent(self, device, item, time):
        event = integration.TxAckEvent(
            downlink_id=self.rng.getrandbits(32),
            queue_item_id=item.ids[0],
            f_cnt_down=device.downlinks,
            gateway_id=_RADIO_GATEWAY,
            tx_info={
                "frequency": _FREQUENCY,
                "power": 16,
                "modulation": _DOWNLINK_MODULATION,
                "timing": {"delay": {"delay": {"seconds": 1}}},
                "context": self.rng.randbytes(4),
            },
        )
        self._publish("txack", device, event, time)

    def _refused(self, device, time):
        self._log(device, integration.DOWNLINK_GATEWAY, "COLLISION_PACKET", {}, time)

    def _discarded(self, device, item, time):
        context = {"item_size": str(len(item.payload)), "max_payload_size": "0", "queue_item_id": item.ids[0]}
        description = "Device queue-item discarded because it exceeds the max. payload size"
        self._log(device, integration.DOWNLINK_PAYLOAD_SIZE, description, context, time)

    def _expired(self, device, item, time):
        description = "Device queue-item discarded because it has expired"
        self._log(device, integration.EXPIRED, description, {"queue_item_id": item.ids[0]}, time)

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
            tags={"site": "north"},
        )
        event.MergeFrom(type(event)(time=_timestamp(time), device_info=about))
        fields = json_format.MessageToDict(event, always_print_fields_with_no_presence=True)
        # The server leaves out zero values only in what concerns the radio gateway.
        if "rxInfo" in fields:
            fields["rxInfo"] = [json_format.MessageToDict(reception) for reception in event.rx_info]
        if "txInfo" in fields:
            fields["txInfo"] = json_format.MessageToDict(event.tx_info)
        text = _ZULU.sub(r'\1+00:00"', json.dumps(fields, separators=(",", ":")))
        self.events.append((f"application/{APPLICATION}/device/{device.eui}/event/{kind}", text.encode()))
