"""pymavlink: a ground station downloads a vehicle's parameters and uploads a mission, amid telemetry.

The station listens and the vehicle sends first, as is usual, so the vehicle is the client. pymavlink has the
messages and counts the losses. The exchanges and timeouts are those of MAVLink's developer guide, under
"Parameter Protocol" and "Mission Protocol".
"""

import asyncio
import time
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from importlib.metadata import version
from itertools import count

from pymavlink import mavutil
from pymavlink.mavutil import mavlink

from kits.programs import HOST, Result, Server

PARAMETERS = [(f"PARAM_{n}", n / 4) for n in range(300)]
MISSION = [(473_977_000 + 100 * n, 85_456_000 - 100 * n, 50.0 + n) for n in range(24)]
PARAMETER_PAUSE = 1 / 75  # seconds: under half of a radio of 57,600 baud
TIMEOUT, ITEM_TIMEOUT, RETRIES = 1.5, 0.25, 5
STATION, VEHICLE = (255, 190), (1, 1)  # system and component

TITLE = f"pymavlink {version('pymavlink')}: {len(PARAMETERS)} parameters, then {len(MISSION)} mission items"
FIGURES = "{loss:.1f}% loss, parameters in {download:.1f} s, {cancelled:g} uploads cancelled"


class Node:
    def __init__(self, device, identity):
        system, component = identity
        self.link = mavutil.mavlink_connection(device, source_system=system, source_component=component)
        self.mav = self.link.mav
        self._inbox = asyncio.Queue()
        asyncio.get_running_loop().add_reader(self.link.fd, self._read)

    def close(self):
        asyncio.get_running_loop().remove_reader(self.link.fd)
        self.link.close()

    def _read(self):
        while message := self.link.recv_msg():
            self._inbox.put_nowait(message)

    async def receive(self, *types, timeout=None):
        """The next message of one of these types, or None after the timeout."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while (message := await self._inbox.get()).get_type() not in types:
                    pass
                return message

    async def beat(self, kind, autopilot):
        while True:
            self.mav.heartbeat_send(kind, autopilot, 0, 0, mavlink.MAV_STATE_ACTIVE)
            await asyncio.sleep(1)


class Vehicle(Node):
    def __init__(self, port):
        super().__init__(f"udpout:{HOST}:{port}", VEHICLE)
        self.mission = []
        self.cancelled = 0
        self._unsent = asyncio.Queue()  # indices of parameters

    async def run(self):
        beating = self.beat(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_GENERIC)
        await asyncio.gather(beating, self._send_telemetry(), self._send_parameters(), self._answer())

    async def _send_telemetry(self):
        for milliseconds in count(0, 100):
            self.mav.attitude_send(milliseconds, 0.1, 0.2, 0.3, 0, 0, 0)
            self.mav.global_position_int_send(milliseconds, *MISSION[0][:2], 500_000, 50_000, 0, 0, 0, 0)
            await asyncio.sleep(0.1)

    async def _send_parameters(self):
        while True:
            index = await self._unsent.get()
            name, value = PARAMETERS[index]
            kind = mavlink.MAV_PARAM_TYPE_REAL32
            self.mav.param_value_send(name.encode(), value, kind, len(PARAMETERS), index)
            await asyncio.sleep(PARAMETER_PAUSE)

    async def _answer(self):
        requests = "PARAM_REQUEST_LIST", "PARAM_REQUEST_READ", "MISSION_COUNT", "MISSION_ITEM_INT"
        while True:
            message = await self.receive(*requests)
            match message.get_type():
                case "PARAM_REQUEST_LIST" if self._unsent.empty():
                    for index in range(len(PARAMETERS)):
                        self._unsent.put_nowait(index)
                case "PARAM_REQUEST_READ":
                    self._unsent.put_nowait(message.param_index)
                case "MISSION_COUNT":
                    await self._take_mission(message.count)
                case "MISSION_ITEM_INT" if message.seq == len(self.mission) - 1:  # the station missed the ACK
                    self.mav.mission_ack_send(*STATION, mavlink.MAV_MISSION_ACCEPTED)

    async def _take_mission(self, length):
        items, timeouts = [], 0
        while len(items) < length:
            self.mav.mission_request_int_send(*STATION, len(items))
            item = await self.receive("MISSION_ITEM_INT", timeout=ITEM_TIMEOUT)
            if item is None and (timeouts := timeouts + 1) > RETRIES:
                self.cancelled += 1
                return
            if item and item.seq == len(items):
                items.append((item.x, item.y, item.z))
                timeouts = 0
        self.mission = items
        self.mav.mission_ack_send(*STATION, mavlink.MAV_MISSION_ACCEPTED)


class Station(Node):
    def __init__(self):
        super().__init__(f"udpin:{HOST}:0", STATION)

    async def download_parameters(self):
        values, missing = {}, None
        while missing is None or missing:
            if missing is None:
                self.mav.param_request_list_send(*VEHICLE)
            for index in missing or ():
                self.mav.param_request_read_send(*VEHICLE, b"", index)
            while missing != [] and (message := await self.receive("PARAM_VALUE", timeout=TIMEOUT)):
                values[message.param_index] = message.param_id, message.param_value
                missing = [index for index in range(message.param_count) if index not in values]
        return [values[index] for index in sorted(values)]

    async def upload_mission(self):
        """Whether the vehicle has accepted it."""
        send, timeouts = partial(self.mav.mission_count_send, *VEHICLE, len(MISSION)), 0
        while timeouts <= RETRIES:
            send()
            answer = await self.receive("MISSION_REQUEST_INT", "MISSION_ACK", timeout=TIMEOUT)
            if answer is None:
                timeouts += 1
            elif answer.get_type() == "MISSION_ACK":
                return answer.type == mavlink.MAV_MISSION_ACCEPTED
            else:
                send, timeouts = partial(self._send_item, answer.seq), 0
        return False

    def _send_item(self, seq):
        frame, command = mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT, mavlink.MAV_CMD_NAV_WAYPOINT
        self.mav.mission_item_int_send(*VEHICLE, seq, frame, command, 0, 1, 0, 0, 0, 0, *MISSION[seq])


async def run_client(station, port):
    start = time.monotonic()
    with closing(Vehicle(port)) as vehicle:
        async with asyncio.TaskGroup() as group:
            flying = group.create_task(vehicle.run())
            beating = group.create_task(station.beat(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID))
            await station.receive("HEARTBEAT")
            parameters = await station.download_parameters()
            download = time.monotonic() - start
            while not await station.upload_mission():
                pass  # an operator would try again
            flying.cancel()
            beating.cancel()
    assert parameters == PARAMETERS
    assert vehicle.mission == MISSION
    figures = {"loss": station.link.packet_loss(), "download": download, "cancelled": vehicle.cancelled}
    return Result(time.monotonic() - start, figures)


@asynccontextmanager
async def serving():
    with closing(Station()) as station:
        yield Server(station.link.port.getsockname()[1], partial(run_client, station))
