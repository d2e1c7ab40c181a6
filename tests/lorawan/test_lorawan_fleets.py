"""Small fleets, from the device's sender through a server's stand-in and mosquitto to a gateway, and back."""

import pytest

pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
pytest.importorskip("chirpstack_api", reason="chirpstack-api is not installed")

from contextlib import asynccontextmanager
from dataclasses import replace
from random import Random

from kits.firmware.drivers import FirmwareDevice
from kits.gateway_kit import Mosquitto
from kits.lorawan.bus import BROKER_SETTINGS
from kits.lorawan.chirpstack import ChirpStack
from kits.lorawan.device import PythonDevice
from kits.lorawan.fleet import DAY, MARKER, NO_FAULTS, Fleet, receiver_config
from kits.lorawan.gateways import listening, receiving
from kits.lorawan.node import EVERY_FAULT, Faults
from kits.lorawan.server import FPORT
from kits.lorawan.things import Things

from alc_proto import SenderConfig
from alc_proto.channels import parse_channel

pytestmark = pytest.mark.one_loop

DEVICE = SenderConfig(compact=True, symbol_size=4, interval="20min", b=4, airtime="lorawan:eu868,sf=7")
A_DAY = round(DAY / DEVICE.interval)  # in readings
LAP = 1024  # of numbers, which at this interval takes two weeks


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker"), *BROKER_SETTINGS) as broker:
        yield broker.port


@pytest.fixture(params=[ChirpStack, Things])
def server(request):
    return request.param()


def fleet_of(server, size, faults=NO_FAULTS, *, device=PythonDevice, loss="ge:0.15,0.45", **options):
    fleet = Fleet(server, DEVICE, **{"late": 0.3} | options)
    for number in range(size):
        fleet.add(parse_channel(loss).losses(Random(number)), faults, device(DEVICE))
    return fleet


def served(fleet, port, url_options=None, **options):
    url = fleet.server.url(port, **url_options or {})
    return fleet.served_by(listening(url, receiver_config(DEVICE, **options)), port)


async def run(fleet, port, intervals, faults=NO_FAULTS, **options):
    """Return the gateway's counters."""
    async with served(fleet, port, **options) as gateway:
        await fleet.run(intervals, faults)
        return gateway.receiver.stats


def check(fleet, most_failing, most_queued=1):
    """No promise was broken, and not because nothing happened."""
    oracle = fleet.oracle
    assert oracle.broken == [] and oracle.most_queued <= most_queued
    failed, judged = oracle.failures(DEVICE.window)
    assert failed <= most_failing * judged
    assert oracle.counts["recovered"] and oracle.counts["confirmed"]


@pytest.mark.parametrize("late", [0, 1], ids=["prompt", "late"])
async def test_losses_are_repaired_on_ten_downlinks_a_day(server, port, late):
    fleet = fleet_of(server, 2, late=late)
    stats = await run(fleet, port, 2 * A_DAY)
    check(fleet, 0.02)
    assert fleet.oracle.most_in_a_period >= 7
    assert stats.dropped == {}


@pytest.mark.parametrize(
    "faults",
    [
        pytest.param(Faults(reboot_and_rejoin=0.04), id="reboot and rejoin"),
        pytest.param(Faults(reboot_and_rejoin=0.04, first_number="overlapping"), id="overlapping numbers"),
        pytest.param(Faults(reboot_and_rejoin=0.06, first_number="zero"), id="always from 0"),
        pytest.param(Faults(reboot=0.04), id="reboot alone"),
        pytest.param(Faults(rejoin=0.1), id="rejoin alone"),
        pytest.param(
            Faults(reboot_and_rejoin=0.03, rejoin=0.05, first_number="overlapping", missed_join=1),
            id="missed joins",
        ),
        pytest.param(Faults(is_irregular=True, no_reading=0.1), id="irregular"),
        pytest.param(Faults(other_frame=0.3), id="other frames"),
    ],
)
async def test_a_device_may(server, port, faults):
    fleet = fleet_of(server, 2, faults)
    await run(fleet, port, 4 * A_DAY if faults.is_irregular else 100)
    check(fleet, 0.1)


async def test_every_fault_at_once(server, port):
    fleet = fleet_of(server, 4, EVERY_FAULT)
    await run(fleet, port, 2 * A_DAY, EVERY_FAULT)
    check(fleet, 0.1)


async def test_a_device_unheard_for_a_lap_is_not_taken_for_its_old_self(server, port):
    """It comes back with numbers that were live when it was last heard, and an answer may still wait."""
    fleet = fleet_of(server, 0, late=1)
    node = fleet.add(parse_channel("bernoulli:0.2").losses(Random(0)))
    async with served(fleet, port, feedback_budget=1):
        fleet.oracle.most_allowed = A_DAY + 1
        await fleet.run(30)
        node.unheard_for = LAP + 2
        await fleet.run(LAP + 32)
        node.rest(21 * DAY)
        await fleet.run(21 * A_DAY + 30)
    check(fleet, 1)
    assert fleet.oracle.counts["delivered"] >= 90


async def test_repeated_and_malformed_events_are_dropped_and_counted(server, port):
    fleet = fleet_of(server, 2)
    stats = await run(fleet, port, A_DAY, Faults(repeated_event=0.4, malformed_event=0.2))
    check(fleet, 0.02)
    assert stats.dropped["malformed_event"] == fleet.oracle.counts["malformed events"] > 0


async def test_a_backlog_is_delivered_with_its_own_times_and_not_answered(server, port):
    fleet = fleet_of(server, 2, backlog=DAY)
    async with served(fleet, port):
        await fleet.run(A_DAY - 1)
        assert fleet.oracle.counts["delivered"] > A_DAY and not fleet.oracle.counts["answers"]
        await fleet.run(A_DAY // 2)
    check(fleet, 0.02)


async def test_a_frame_that_is_held_back_stays_the_only_one_through_repeats_and_restarts(
    server, port, tmp_path
):
    faults = Faults(repeated_event=0.4, users_downlink=0.6)
    fleet = fleet_of(server, 2, faults)
    await run(fleet, port, 200, faults, state_file=tmp_path / "alc.state")
    for _ in range(6):
        await run(fleet, port, 9, state_file=tmp_path / "alc.state")
    check(fleet, 0.1)


async def test_the_users_downlinks_all_go_and_hold_ours_back(server, port):
    fleet = fleet_of(server, 2)
    async with served(fleet, port):
        await fleet.run(20)
        for eui in fleet.nodes:
            for number in range(25):
                server.enqueue(eui, FPORT + 1, bytes([number]), fleet.now)
        await fleet.run(A_DAY)
    check(fleet, 0.02)
    assert fleet.oracle.counts["user's downlinks"] == 50


async def test_a_downlink_that_fails_makes_way_and_one_that_is_put_off_does_not(server, port):
    fleet = fleet_of(server, 2, budget=(A_DAY + 1, DAY))
    await run(fleet, port, A_DAY, Faults(refused_downlink=0.3, discarded_downlink=0.2), feedback_budget=1)
    check(fleet, 0.02)
    assert fleet.oracle.counts["answers"] > A_DAY / 3


@pytest.mark.parametrize("device", [PythonDevice, FirmwareDevice])
async def test_days_without_downlinks_pile_nothing_up_and_confirm_nothing(server, port, device, tmp_path):
    fleet = fleet_of(server, 2, Faults(first_number="overlapping"), device=device)
    options = {"state_file": tmp_path / "alc.state"}
    await run(fleet, port, 20, **options)
    server.is_blocked = True
    for eui in fleet.nodes:
        server.enqueue(eui, FPORT + 1, b"mine", fleet.now)
    for _ in range(3):
        await run(fleet, port, A_DAY, **options)
    for node in fleet.nodes.values():
        node.boot()
    server.is_blocked, before = False, fleet.oracle.counts["confirmed"]
    await run(fleet, port, 2 * A_DAY, **options)
    check(fleet, 0.05, most_queued=3)  # feedback, a probe, and one more since the receiver restarted
    assert fleet.oracle.counts["user's downlinks"] == 2 and fleet.oracle.counts["confirmed"] > before + 50


async def test_feedback_goes_on_after_a_missed_report(server, port):
    fleet = fleet_of(server, 1)
    server.missed_reports = 1
    stats = await run(fleet, port, 2 * A_DAY)
    check(fleet, 0.02)
    [aired] = fleet.oracle.downlinks.values()
    assert aired[-1] > fleet.now - DAY / 2 and len(aired) > 8
    assert len(aired) - 2 <= stats.downlinks_sent < len(aired)


async def test_answers_go_on_after_a_join_has_flushed_the_queue(port):
    fleet = fleet_of(ChirpStack(flushes_on_join=True), 2, Faults(rejoin=0.1), late=1)
    await run(fleet, port, 2 * A_DAY)
    check(fleet, 0.1)
    assert all(times[-1] > fleet.now - DAY / 2 for times in fleet.oracle.downlinks.values())


@pytest.mark.parametrize("error", [-3600, 3600], ids=["slow", "fast"])
async def test_a_radio_gateways_wrong_clock_does_no_harm(port, error):
    fleet = fleet_of(ChirpStack(radio_clock_error=error), 1)
    await run(fleet, port, A_DAY)
    check(fleet, 0.02)


async def test_a_gateway_with_a_state_file_carries_on(server, port, tmp_path):
    fleet = fleet_of(server, 2)
    for _ in range(8):
        await run(fleet, port, A_DAY // 4, state_file=tmp_path / "alc.state")
    check(fleet, 0.05)


async def test_every_fault_across_restarts_with_a_state_file(server, port, tmp_path):
    fleet = fleet_of(server, 2, EVERY_FAULT, backlog=DAY / 2)
    for _ in range(8):
        await run(fleet, port, A_DAY // 8, EVERY_FAULT, state_file=tmp_path / "alc.state")
    assert fleet.oracle.broken == [] and fleet.oracle.counts["delivered"] >= 20


async def test_a_gateway_without_a_state_file_gains_no_downlinks_by_restarting(server, port):
    fleet = fleet_of(server, 2)
    for _ in range(6):
        await run(fleet, port, A_DAY // 3)
        fleet.oracle.gateway_forgot()
    check(fleet, 0.05)


async def test_the_command_publishes_each_devices_readings_to_mqtt(server, port):
    fleet = fleet_of(server, 2, late=1)
    command = receiving(server.url(port), port, "--symbol-size", 4, "--interval", "20min")
    async with fleet.served_by(command, port) as gateway:
        await fleet.run(A_DAY)
        assert gateway.running.stop() == 0, gateway.running.stderr
    check(fleet, 0.02)
    assert gateway.topics == {f"readings/{eui}" for eui in (*fleet.nodes, MARKER)}


# The oracle must notice a fault of each kind.


class Tampered:
    """A gateway that hands out `change(delivery)`, a list, in place of each recovered reading."""

    def __init__(self, gateway, change):
        self._gateway, self._change, self._waiting = gateway, change, []

    @property
    def answers(self):
        return self._gateway.answers

    async def delivery(self):
        while not self._waiting:
            delivery = await self._gateway.delivery()
            self._waiting = self._change(delivery) if delivery.recovered else [delivery]
        return self._waiting.pop()


@pytest.mark.parametrize(
    ("change", "promise"),
    [
        (lambda each: [each, replace(each, data=bytes(4))], "wrong delivery"),
        (lambda each: [each, replace(each, dev_eui="0" * 16)], "wrong delivery"),
        (lambda each: [each, each], "repeated delivery"),
        (lambda each: [replace(each, taken_at=each.taken_at + 2 * DEVICE.interval)], "wrong time"),
        (lambda each: [], "false confirmation"),
    ],
)
async def test_the_oracle_sees_a_planted_delivery(port, change, promise):
    fleet = fleet_of(Things(), 1, budget=(A_DAY, DAY))

    @asynccontextmanager
    async def tampered():
        async with listening(fleet.server.url(port), receiver_config(DEVICE, feedback_budget=1)) as gateway:
            yield Tampered(gateway, change)

    async with fleet.served_by(tampered(), port):
        await fleet.run(30)
    assert fleet.oracle.promises_broken == {promise}


async def test_the_oracle_sees_a_budget_that_is_too_large(port):
    fleet = fleet_of(Things(), 1)
    await run(fleet, port, 2 * A_DAY, feedback_budget="20/d")
    assert fleet.oracle.promises_broken == {"budget exceeded"}


async def test_the_oracle_sees_that_replacing_deletes_the_users_downlinks(port):
    fleet = fleet_of(Things(), 1, Faults(users_downlink=1))
    await run(fleet, port, 30, url_options={"replace": 1})
    assert fleet.oracle.promises_broken == {"user's downlink deleted"}


async def test_the_oracle_sees_a_second_frame_in_a_queue(port):
    fleet = fleet_of(Things(), 1)
    fleet.server.is_blocked = True
    for _ in range(2):  # without a state file, the second gateway does not know of the first one's frame
        await run(fleet, port, A_DAY // 2)
        fleet.oracle.gateway_forgot()
    assert fleet.oracle.promises_broken == {"two feedback frames in a queue"}


@pytest.mark.parametrize(
    "faults",
    [
        pytest.param(EVERY_FAULT, id="every fault"),
        pytest.param(Faults(reboot=0.04, first_number="overlapping"), id="overlapping numbers"),
        pytest.param(Faults(is_irregular=True, no_reading=0.2, reboot=0.02), id="irregular"),
    ],
)
async def test_the_c_sender_is_such_a_device(port, faults):
    fleet = fleet_of(ChirpStack(), 3, faults, device=FirmwareDevice)
    await run(fleet, port, 2 * A_DAY, faults)
    check(fleet, 0.1)
