"""Small fleets of RecordSenders, through a server's stand-in and mosquitto to a receiver, and back."""

import pytest

pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
pytest.importorskip("chirpstack_api", reason="chirpstack-api is not installed")

import asyncio
import re
from dataclasses import replace
from itertools import repeat
from random import Random

from kits.gateway_kit import Mosquitto, scrape
from kits.lorawan.bus import BROKER_SETTINGS
from kits.lorawan.chirpstack import ChirpStack
from kits.lorawan.fleet import DAY, MARKER, NO_FAULTS
from kits.lorawan.gateways import listening, receiving
from kits.lorawan.node import EVERY_FAULT, Faults
from kits.lorawan.oracle import Delivery
from kits.lorawan.records import RecordFleet, RecordOracle
from kits.lorawan.things import Things
from kits.screen_kit import text

from alc_proto import ReceiverConfig
from alc_proto.aio.endpoint import core_of
from alc_proto.channels import parse_channel
from alc_proto.cli.dashboard.lorawan import LorawanView

pytestmark = pytest.mark.one_loop

INTERVAL = 1200.0
A_DAY = round(DAY / INTERVAL)  # in readings
OUTAGE = 40  # readings, which is more than repairs reach back


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker"), *BROKER_SETTINGS) as broker:
        yield broker.port


@pytest.fixture(params=[ChirpStack, Things])
def server(request):
    return request.param()


def fleet_of(server, size, faults=NO_FAULTS, *, loss="bernoulli:0.3", late=0.3, **device):
    fleet = RecordFleet(server, INTERVAL, late=late)
    for number in range(size):
        fleet.add(parse_channel(loss).losses(Random(number)), faults, **device)
    return fleet


def served(fleet, port, **options):
    return fleet.served_by(listening(fleet.server.url(port), ReceiverConfig(**options)), port)


def served_by_command(fleet, port, *options):
    return fleet.served_by(receiving(fleet.server.url(port), port, *options), port)


async def suffer_outage(fleet):
    for node in fleet.nodes.values():
        node.unheard_for = OUTAGE
    await fleet.run(OUTAGE)


async def check_complete(fleet):
    """Every reading so far comes, and no promise is broken, the limit of 10 downlinks a day included."""
    assert await fleet.catch_up() == []
    assert fleet.oracle.broken == []


@pytest.mark.parametrize("late", [0, 1], ids=["prompt", "late"])
async def test_every_reading_comes_once_through_loss_and_an_outage(server, port, late):
    fleet = fleet_of(server, 1, late=late)
    fleet.add(parse_channel("ge:0.15,0.45").losses(Random(1)), kinds=[(9, 3), (9, 8)], room=51)
    async with served(fleet, port) as gateway:
        await fleet.run(A_DAY // 2)
        await suffer_outage(fleet)
        await check_complete(fleet)
        stats = gateway.receiver.stats
    assert stats.recovered > 2 * OUTAGE and stats.expired == 0 and stats.dropped == {}
    assert fleet.oracle.counts["estimated"] == 0 and fleet.oracle.most_in_a_period > 0


async def test_a_device_that_always_lacks_readings_gets_up_to_ten_downlinks_a_day(server, port):
    fleet = fleet_of(server, 1, loss="bernoulli:0.4", room=40, kinds=[(1, 8)])
    async with served(fleet, port):
        await fleet.run(3 * A_DAY)
    assert fleet.oracle.broken == [] and 8 <= fleet.oracle.most_in_a_period <= 10


@pytest.mark.parametrize(
    "faults",
    [
        pytest.param(Faults(rejoin=0.1, missed_join=0.5), id="rejoin"),
        pytest.param(Faults(reboot=0.05, reboot_and_rejoin=0.05), id="reboot with history"),
        pytest.param(Faults(is_irregular=True, no_reading=0.1, other_frame=0.2), id="irregular"),
    ],
)
async def test_no_reading_is_lost_to(server, port, faults):
    fleet = fleet_of(server, 2, faults)
    async with served(fleet, port):
        await fleet.run(A_DAY)
        await check_complete(fleet)
    counts = fleet.oracle.counts
    assert counts["recovered"] > counts["estimated"] and bool(counts["estimated"]) == bool(faults.reboot)


async def test_a_reboot_without_history_loses_only_what_was_lacking(server, port):
    fleet = fleet_of(server, 2, keeps_history=False)
    forgotten = []
    async with served(fleet, port):
        for rejoins in (False, True, False, True):
            await fleet.run(20)
            forgotten = fleet.oracle.undelivered()
            for node in fleet.nodes.values():
                node.boot()
                if rejoins:
                    node.join()
        await fleet.run(20)
        assert await fleet.catch_up(DAY / 2) == forgotten
    assert fleet.oracle.broken == [] and 0 < len(forgotten) < fleet.oracle.counts["recovered"]


async def test_repeated_and_malformed_events_are_dropped_and_counted(server, port):
    fleet = fleet_of(server, 2)
    async with served(fleet, port) as gateway:
        await fleet.run(A_DAY, Faults(repeated_event=0.4, malformed_event=0.2))
        await check_complete(fleet)
        dropped = gateway.receiver.stats.dropped
    assert dropped["malformed_event"] == fleet.oracle.counts["malformed events"] > 0
    assert dropped["duplicate"] > 0


async def test_every_fault_at_once(server, port):
    fleet = fleet_of(server, 3, EVERY_FAULT)
    async with served(fleet, port):
        await fleet.run(A_DAY, EVERY_FAULT)
        await suffer_outage(fleet)
        await check_complete(fleet)


async def test_other_firmware_on_our_port_gives_no_reading_no_downlink_and_one_warning(server, port, caplog):
    fleet = fleet_of(server, 1)
    foreign = fleet.add_foreign()
    async with served(fleet, port, other_ports=True) as gateway:
        await fleet.run(A_DAY)
        assert gateway.receiver.stats.dropped == {"foreign": A_DAY}
        await check_complete(fleet)
    assert foreign.eui not in fleet.oracle.downlinks and not server.devices[foreign.eui].queue
    [warning] = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert foreign.eui in warning and "not records" in warning


@pytest.mark.parametrize("other_ports", [False, True])
async def test_a_reading_with_no_room_for_a_trailer_comes_only_if_asked_for(server, port, other_ports):
    fleet = fleet_of(server, 0)
    fleet.add(repeat(False), kinds=[(1, 4), (2, 11)], room=11)
    async with served(fleet, port, other_ports=other_ports):
        await fleet.run(30, Faults(repeated_event=0.4))
    assert fleet.oracle.broken == []
    assert {reading.fport for reading in fleet.oracle.undelivered()} == (set() if other_ports else {2})


async def test_a_receiver_with_a_state_file_gets_what_was_sent_while_it_was_down(server, port, tmp_path):
    fleet = fleet_of(server, 2)
    for down_for in (0, 3, OUTAGE, 1):
        async with served(fleet, port, state_file=tmp_path / "alc.state"):
            await fleet.run(15)
        await fleet.run(down_for)
    async with served(fleet, port, state_file=tmp_path / "alc.state"):
        await check_complete(fleet)


async def test_a_receiver_without_one_invents_nothing_and_gains_no_downlinks(server, port):
    fleet = fleet_of(server, 2)
    for _ in range(4):
        async with served(fleet, port):
            await fleet.run(A_DAY // 3)
        fleet.oracle.gateway_forgot()
    assert fleet.oracle.broken == [] and fleet.oracle.counts["delivered"] > 2 * A_DAY


async def test_the_command_delivers_every_reading_across_a_restart(server, port, tmp_path):
    fleet = fleet_of(server, 2, late=1)
    fleet.add(repeat(False), kinds=[(1, 4), (2, 11)], room=11)
    foreign = fleet.add_foreign()
    options = "--state-file", tmp_path / "alc.state", "--other-ports"
    async with served_by_command(fleet, port, *options) as gateway:
        await fleet.run(30)
        assert gateway.running.stop() == 0 and gateway.running.stderr.count(foreign.eui) == 1
    *_, cramped, _ = fleet.nodes.values()
    cramped.room = 51  # A bare reading is not kept, so nobody could ask for it again.
    await fleet.run(OUTAGE)
    async with served_by_command(fleet, port, *options) as gateway:
        await check_complete(fleet)
        assert gateway.running.stop() == 0, gateway.running.stderr
    assert gateway.topics == {f"readings/{eui}" for eui in (*fleet.nodes, MARKER) if eui != foreign.eui}


async def test_the_metric_counts_the_readings_that_are_missing_until_they_come(port):
    pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")
    fleet = fleet_of(ChirpStack(), 1, loss="bernoulli:0", late=1)
    async with served_by_command(fleet, port, "--metrics", "127.0.0.1:0") as gateway:

        async def missing():
            return (await asyncio.to_thread(scrape, gateway.running))["alc_receiver_missing_messages"]

        await fleet.run(20)
        assert await missing() == 0
        await suffer_outage(fleet)
        await fleet.run(1)
        assert await missing() == len(fleet.oracle.undelivered()) > OUTAGE / 2
        await check_complete(fleet)
        assert await missing() == 0


async def test_the_dashboard_names_the_devices_that_lack_readings(port):
    fleet = fleet_of(Things(), 4, loss="bernoulli:0", late=0)
    fleet.add_foreign()
    async with served(fleet, port) as gateway:
        view = LorawanView(gateway.receiver, core_of(gateway.receiver), None)
        assert "Waiting for the first frame" in await text(view, 80, 24)
        await fleet.run(20)
        for node, readings in zip(fleet.nodes.values(), (10, 20, OUTAGE), strict=False):
            node.unheard_for, node.room = readings, 30
            node.kinds = [(1, 23)]  # These leave no room for repairs or old readings.
        await fleet.run(OUTAGE + 1)
        shown = await text(view, 80, 24)
        assert "6 devices" in shown and "0 recovered, 70 missing, 0 lost" in shown  # with the marker
        assert re.search(r"downlinks\n \S+ +NOT OURS +now +0% +0 +0 +0 +61 +0 of 0\n", shown)
        assert re.findall(r" missing .*% +0 +(\d+) +0 +0 ", shown) == ["40", "20", "10"]
        assert re.search(r"\n dropped +61 foreign$", shown)

        for node in fleet.nodes.values():
            node.room = 115
        await check_complete(fleet)
        assert not re.search(r" missing .*%", await text(view, 80, 24))
        assert re.search("70 recovered, 0 missing, 0 lost; devices: 1 not ours, .*4 ok", view.status()[0])


@pytest.mark.parametrize(
    ("change", "promises"),
    [
        ({}, set()),
        ({"fport": 2}, {"wrong port"}),
        ({"taken_at": 900.0}, set()),
        ({"taken_at": 1100.0}, {"wrong time"}),
        ({"taken_at": 1100.0, "estimated": True}, set()),
    ],
)
def test_the_oracle_sees_a_wrong_port_and_a_time_that_is_off_by_1_percent(change, promises):
    oracle = RecordOracle((10, DAY), seed=0)
    old, _ = (oracle.new_reading("a", time, True, size=4, fport=1) for time in (0.0, 100_000.0))
    oracle.delivered(replace(Delivery("a", old, 0.0, recovered=True, fport=1), **change))
    assert oracle.promises_broken == promises
