"""An application on a real The Things Stack, set up over HTTP, and a gateway that speaks Semtech's UDP."""

import json
import os
import socket
import time
from base64 import b64decode, b64encode
from contextlib import closing, suppress
from http.client import HTTPConnection

from kits.cli_kit import PATIENCE, wait_for
from kits.lorawan.server import query

from real.application import RX1_DELAY, Application, address, setting
from real.device import FREQUENCY, JOIN_EUI

READ = "RIGHT_APPLICATION_TRAFFIC_READ"
WRITE_DOWN = "RIGHT_APPLICATION_TRAFFIC_DOWN_WRITE"
WRITE_UP = "RIGHT_APPLICATION_TRAFFIC_UP_WRITE"
PLAN = "EU_863_870"
PUSH_DATA, PULL_DATA, PULL_RESP, TX_ACK = 0, 2, 3, 5
SECOND = 1_000_000  # A gateway counts microseconds, in 32 bits.


class Forwarder:
    """One packet forwarder, as the server sees it."""

    def __init__(self, server, cleanup):
        self.eui = os.urandom(8).hex()
        self._socket = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.connect(server)

    def pull(self):
        """Open the path for downlinks, or keep it open. The server forgets it after 90 s."""
        self._send(PULL_DATA)

    def exchange(self, frame, dr, snr, wait):
        end, stamp = time.monotonic() + wait, round(time.monotonic() * SECOND) % 2**32
        radio = {"freq": FREQUENCY / 1e6, "modu": "LORA", "datr": f"SF{12 - dr}BW125", "codr": "4/5"}
        reception = {"tmst": stamp, "stat": 1, "rssi": -110, "lsnr": snr, "size": len(frame)}
        self._send(PUSH_DATA, {"rxpk": [radio | reception | {"data": b64encode(frame).decode()}]})
        with suppress(TimeoutError):
            while (left := end - time.monotonic()) > 0:
                self._socket.settimeout(left)
                datagram = self._socket.recv(2048)
                if datagram[3] != PULL_RESP:
                    continue
                packet = json.loads(datagram[4:])["txpk"]
                is_answer = (packet["tmst"] - stamp) % 2**32 in range(SECOND, 17 * SECOND, SECOND)
                time.sleep(0.05)  # The server can overlook an acknowledgement that comes at once.
                self._send(
                    TX_ACK, {"txpk_ack": {"error": "NONE" if is_answer else "TOO_LATE"}}, datagram[1:3]
                )
                if is_answer:
                    return b64decode(packet["data"] + "==")
        return None

    def _send(self, kind, body=None, token=b"\0\0"):
        text = json.dumps(body).encode() if body else b""
        self._socket.send(b"\2" + token + bytes([kind]) + bytes.fromhex(self.eui) + text)


class Gateway:
    """While it is blocked, uplinks come through a forwarder that the server may not use for downlinks."""

    def __init__(self, usual, receive_only):
        self._usual, self._receive_only, self.is_blocked = usual, receive_only, False

    def exchange(self, frame, dr, snr, wait):
        self._usual.pull()
        self._receive_only.pull()
        return (self._receive_only if self.is_blocked else self._usual).exchange(frame, dr, snr, wait)


def _paths(fields, prefix=""):
    """The field mask that names every value in these nested fields."""
    for name, value in fields.items():
        yield from _paths(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


class Things(Application):
    def __init__(self, rx1_delay=RX1_DELAY):
        self.broker, self.api = address("ALC_TEST_THINGS_MQTT"), address("ALC_TEST_THINGS_API")
        self._udp, self._admin_key = address("ALC_TEST_THINGS_UDP"), setting("ALC_TEST_THINGS_KEY")
        self._rx1_delay = rx1_delay

    def call(self, method, path, body=None):
        """Call the HTTP API as its administrator. The path is what follows /api/v3/."""
        status, text = self._request(method, path, body)
        assert status == 200, f"{method} {path}: {text}"
        return json.loads(text)

    def api_key(self, *rights):
        return self.call("POST", f"applications/{self.id}/api-keys", {"rights": rights})["key"]

    def url(self, *, key=None, **options):
        """Without a `key`, it has one that may read traffic and write downlinks."""
        host, port = self.broker
        return f"things://{self.id}:{key or self.api_key(READ, WRITE_DOWN)}@{host}:{port}?{query(options)}"

    def enqueue(self, device, fport, payload):
        downlinks = [{"f_port": fport, "frm_payload": b64encode(payload).decode()}]
        self.call("POST", f"as/{self._path(device)}/down/push", {"downlinks": downlinks})

    def queue(self, device):
        items = self.call("GET", f"as/{self._path(device)}/down").get("downlinks", [])
        return [(item["f_port"], b64decode(item.get("frm_payload", ""))) for item in items]

    def _request(self, method, path, body=None):
        with closing(HTTPConnection(*self.api, timeout=PATIENCE)) as connection:
            login = {"Authorization": f"Bearer {self._admin_key}"}
            connection.request(method, f"/api/v3/{path}", body and json.dumps(body), login)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def _path(self, device):
        return f"applications/{self.id}/devices/{device.name}"

    def _create(self):
        self.id = f"farm-{os.urandom(4).hex()}"
        self.call("POST", "users/admin/applications", {"application": {"ids": {"application_id": self.id}}})
        self._cleanup.callback(self.call, "DELETE", f"applications/{self.id}/purge")
        self._watch(self.broker, f"v3/{self.id}/devices/#", (self.id, self.api_key(READ)))

    def _add_gateway(self):
        return Gateway(self._add_forwarder("NONE"), self._add_forwarder("NEVER"))

    def _add_forwarder(self, constraint):
        forwarder = Forwarder(self._udp, self._cleanup)
        gateway = {
            "ids": {"gateway_id": f"mast-{forwarder.eui}", "eui": forwarder.eui},
            "frequency_plan_ids": [PLAN],
            "enforce_duty_cycle": False,  # The devices send hundreds of times as often as real ones.
            "downlink_path_constraint": f"DOWNLINK_PATH_CONSTRAINT_{constraint}",
        }
        self.call("POST", "users/admin/gateways", {"gateway": gateway})
        path = f"gateways/mast-{forwarder.eui}"
        self._cleanup.callback(self.call, "DELETE", f"{path}/purge")
        forwarder.pull()  # The server drops uplinks until it has set up the gateway's connection.
        wait_for(lambda: self._request("GET", f"gs/{path}/connection/stats")[0] == 200)
        return forwarder

    def _register(self, device, codec, one_copy):
        """The Identity, Join, Network and Application Servers each keep their own part of a device."""
        ids = {"device_id": device.name, "dev_eui": device.eui, "join_eui": JOIN_EUI}
        self.call("POST", f"applications/{self.id}/devices", {"end_device": {"ids": ids}})
        self._cleanup.callback(self.call, "DELETE", self._path(device))
        mac = {"desired_rx1_delay": self._rx1_delay}
        if one_copy:
            mac["adr"] = {"dynamic": {"max_nb_trans": 1}}
        network = {"lorawan_version": "1.0.4", "lorawan_phy_version": "RP002_V1_0_4", "supports_join": True}
        formatters = {"up_formatter": "FORMATTER_JAVASCRIPT", "up_formatter_parameter": codec}
        parts = {
            "js": {"root_keys": {"app_key": {"key": device.key.hex()}}},
            "ns": network | {"frequency_plan_id": PLAN, "mac_settings": mac},
            "as": {"formatters": formatters} if codec else {},
        }
        for server, fields in parts.items():
            paths = [path.replace(".adr.", ".adr.mode.") for path in _paths({"ids": ids} | fields)]
            body = {"end_device": {"ids": ids} | fields, "field_mask": {"paths": paths}}
            self.call("PUT", f"{server}/{self._path(device)}", body)
            self._cleanup.callback(self.call, "DELETE", f"{server}/{self._path(device)}")
