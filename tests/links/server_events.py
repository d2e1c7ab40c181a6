"""Both network servers' events, written out from their documentation, and a device's packets."""

import base64
import json
from datetime import UTC, datetime

from alc_proto import SavedState, SenderConfig, SenderCore

APPLICATION = "17c82e96-be03-4f38-aef3-f83d48582d97"
EUI = "70b3d57ed005a1c4"
FPORT = 42
COMPACT = {"compact": True, "symbol_size": 2, "interval": 60}


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f000Z")


def encoded(event):
    return json.dumps(event).encode()


def packets(count):
    """Those of a device that hears no feedback, whose readings count from 0."""
    core, sent = SenderCore(SenderConfig(**COMPACT), 0, saved=SavedState([], 0)), []
    for tick in range(count):
        core.send(tick.to_bytes(2), 60 * tick)
        sent.append(core.poll(60 * tick))
    return sent


class ChirpStackEvents:
    kind = "event/up"
    downlink_kind = "command/down"

    def url(self, place, scheme="chirpstack", password=None):
        login = f"gw:{password}@" if password else ""
        return f"{scheme}://{login}{place}/{APPLICATION}?fport={FPORT}"

    def name(self, eui):
        return eui

    def topic(self, eui, kind):
        return f"application/{APPLICATION}/device/{eui}/{kind}"

    def about(self, eui, **fields):
        return {"deviceInfo": {"applicationId": APPLICATION, "deviceName": "tank", "devEui": eui}, **fields}

    def uplink(self, payload, counter, time, eui=EUI, port=FPORT):
        return self.about(
            eui,
            deduplicationId="3ac7e3c4-4401-4b8d-9386-a5c902f9202d",
            time=stamp(time),
            devAddr="00189440",
            dr=1,
            fCnt=counter,
            fPort=port,
            data=base64.b64encode(payload).decode(),
            rxInfo=[{"gatewayId": "0016c001f153a14c", "rssi": -36, "snr": 10.5}],
        )

    def frame_in(self, command):
        return base64.b64decode(command["data"])


class ThingsEvents:
    kind = "up"
    downlink_kind = "down/push"

    def url(self, place, scheme="things", password=None):
        return f"{scheme}://farm@ttn{f':{password}' if password else ''}@{place}?fport={FPORT}"

    def name(self, eui):
        return f"tank-{eui[-4:]}"

    def topic(self, eui, kind):
        return f"v3/farm@ttn/devices/{self.name(eui)}/{kind}"

    def about(self, eui, **fields):
        ids = {"device_id": self.name(eui), "dev_eui": eui.upper(), "dev_addr": "260BDF71"}
        return {"end_device_ids": ids, **fields}

    def uplink(self, payload, counter, time, eui=EUI, port=FPORT):
        message = {
            "session_key_id": "AWiZpAyXrAfEkUNkBljRoA==",
            "f_port": port,
            "f_cnt": counter,
            "frm_payload": base64.b64encode(payload).decode(),
            "rx_metadata": [{"gateway_ids": {"gateway_id": "barn"}, "time": "2019-01-29T13:02:34.981Z"}],
            "received_at": stamp(time),
        }
        without_zeros = {name: value for name, value in message.items() if value}
        return self.about(eui, received_at=stamp(time + 0.2), uplink_message=without_zeros)

    def frame_in(self, command):
        return base64.b64decode(command["downlinks"][0]["frm_payload"])


CHIRPSTACK, THINGS = ChirpStackEvents(), ThingsEvents()
