"""An application on a real ChirpStack v4, set up over gRPC, and a gateway that speaks JSON over MQTT."""

import json
import os
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from queue import Empty, SimpleQueue

import grpc
from chirpstack_api import api, common
from kits.cli_kit import PATIENCE
from kits.lorawan.server import query

from real.application import RX1_DELAY, Application, address, setting, subscription
from real.device import FREQUENCY, JOIN_EUI

PLUGIN = "alc_one_copy"


class Gateway:
    def __init__(self, broker, cleanup):
        self.eui, self.is_blocked = os.urandom(8).hex(), False
        self._topic, self._commands, self._uplinks = f"eu868/gateway/{self.eui}", SimpleQueue(), 0
        commands = subscription(broker, f"{self._topic}/command/down", lambda _, it: self._commands.put(it))
        self._client = cleanup.enter_context(commands)

    def exchange(self, frame, dr, snr, wait):
        end = time.monotonic() + wait
        self._uplinks += 1
        context = b64encode(self._uplinks.to_bytes(4)).decode()
        lora = {"bandwidth": 125_000, "spreadingFactor": 12 - dr, "codeRate": "CR_4_5"}
        reception = {"gatewayId": self.eui, "uplinkId": self._uplinks, "rssi": -110, "snr": snr}
        self._publish(
            "up",
            phyPayload=b64encode(frame).decode(),
            txInfo={"frequency": FREQUENCY, "modulation": {"lora": lora}},
            rxInfo=reception | {"context": context, "crcStatus": "CRC_OK"},
        )
        with suppress(Empty):
            while (left := end - time.monotonic()) > 0:
                command = self._commands.get(timeout=left)
                windows = command["items"]
                if windows[0]["txInfo"]["context"] != context:
                    self._acknowledge(command, ["TOO_LATE"] * len(windows))
                elif self.is_blocked:
                    self._acknowledge(command, ["DUTY_CYCLE_OVERFLOW"] * len(windows))
                else:
                    self._acknowledge(command, ["OK"] + ["IGNORED"] * (len(windows) - 1))
                    return b64decode(windows[0]["phyPayload"])
        return None

    def _acknowledge(self, command, statuses):
        items = [{"status": status} for status in statuses]
        self._publish("ack", gatewayId=self.eui, downlinkId=command["downlinkId"], items=items)

    def _publish(self, kind, **body):
        self._client.publish(f"{self._topic}/event/{kind}", json.dumps(body))


class ChirpStack(Application):
    def __init__(self, rx1_delay=RX1_DELAY):
        self.broker, self._api = address("ALC_TEST_CHIRPSTACK_MQTT"), address("ALC_TEST_CHIRPSTACK_API")
        self._key, self._rx1_delay = setting("ALC_TEST_CHIRPSTACK_KEY"), rx1_delay

    def call(self, service, method, request):
        """Call the gRPC API as its administrator, as in `call("Device", "Get", request)`."""
        stub = getattr(api, f"{service}ServiceStub")(self._channel)
        login = [("authorization", f"Bearer {self._key}")]
        return getattr(stub, method)(request, metadata=login, timeout=PATIENCE)

    def url(self, *, user=None, **options):
        """ChirpStack's API keys do not apply to MQTT. What a `user` may do there is up to the broker."""
        host, port = self.broker
        return f"chirpstack://{f'{user}@' if user else ''}{host}:{port}/{self.id}?{query(options)}"

    def enqueue(self, device, fport, payload):
        item = {"dev_eui": device.eui, "f_port": fport, "data": payload}
        self.call("Device", "Enqueue", api.EnqueueDeviceQueueItemRequest(queue_item=item))

    def queue(self, device):
        items = self.call("Device", "GetQueue", api.GetDeviceQueueItemsRequest(dev_eui=device.eui)).result
        return [(item.f_port, item.data) for item in items]

    def _add(self, service, field, **values):
        return self.call(service, "Create", getattr(api, f"Create{service}Request")(**{field: values}))

    def _create(self):
        host, port = self._api
        channel = grpc.insecure_channel(f"ipv4:{host}:{port}", [("grpc.enable_http_proxy", 0)])
        self._channel = self._cleanup.enter_context(channel)
        self._tenant = self._add("Tenant", "tenant", name="Farm", can_have_gateways=True).id
        self._cleanup.callback(self.call, "Tenant", "Delete", api.DeleteTenantRequest(id=self._tenant))
        self.id = self._add("Application", "application", name="Sensors", tenant_id=self._tenant).id
        self._watch(self.broker, f"application/{self.id}/device/+/event/+")

    def _add_gateway(self):
        gateway = Gateway(self.broker, self._cleanup)
        fields = {"gateway_id": gateway.eui, "name": "mast", "stats_interval": 30, "downlink_priority": 1}
        self._add("Gateway", "gateway", tenant_id=self._tenant, **fields)
        return gateway

    def _register(self, device, codec, one_copy):
        profile = self._add(
            "DeviceProfile",
            "device_profile",
            tenant_id=self._tenant,
            name="Class A",
            region=common.EU868,
            mac_version=common.LORAWAN_1_0_4,
            reg_params_revision=common.RP002_1_0_4,
            supports_otaa=True,
            uplink_interval=600,
            device_status_req_interval=1,
            rx1_delay=self._rx1_delay,
            adr_algorithm_id=PLUGIN if one_copy else "default",
            payload_codec_runtime=api.JS if codec else api.NONE,
            payload_codec_script=codec,
        )
        names = {"name": device.name, "dev_eui": device.eui, "join_eui": JOIN_EUI, "tags": {"site": "north"}}
        self._add("Device", "device", application_id=self.id, device_profile_id=profile.id, **names)
        keys = {"dev_eui": device.eui, "nwk_key": device.key.hex()}  # LoRaWAN 1.0 calls this the AppKey.
        self.call("Device", "CreateKeys", api.CreateDeviceKeysRequest(device_keys=keys))
