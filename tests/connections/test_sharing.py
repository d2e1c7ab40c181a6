"""How lanes share a link: priority, rate, reserves and airtime."""

import asyncio
from bisect import bisect_right
from contextlib import AsyncExitStack, suppress
from itertools import accumulate
from random import Random

import pytest
from kits.connection_kit import Accepting, connected, now, timing, virtual

from alc_proto import ClosedError, ConfigError, ConnectionConfig, Lane, Link, dial, serve
from alc_proto.airtime.models import parse_airtime

ALARM = Lane(reliable=True, priority=1)


def flood(connection, lane, size=1000, gap=None):
    """As fast as the lane takes messages, or offered so many seconds apart."""

    async def send():
        with suppress(ClosedError):
            while True:
                if gap:
                    connection.offer(bytes(size), lane)
                    await asyncio.sleep(gap)
                else:
                    await connection.send(bytes(size), lane)

    return asyncio.create_task(send())


async def alarm_delays(pair, count, gap):
    arrivals, sent = timing(pair.far), []
    for _ in range(count):
        await asyncio.sleep(gap)
        sent.append(now())
        await pair.near.send(bytes(40), "alarm")
    await asyncio.sleep(gap)
    return [time - sent[message.seq] for time, message in arrivals if message.lane == "alarm"]


def most_in_any(period, sent, cost):
    times, totals = [time for time, *_ in sent], [0, *accumulate(cost(len(each[1])) for each in sent)]
    return max(totals[bisect_right(times, time + period)] - totals[index] for index, time in enumerate(times))


def with_headers(size):
    return size + 28


@pytest.mark.parametrize(("low", "gap"), [(Lane(reliable=True), None), (Lane(deadline="1s"), 0.02)])
@pytest.mark.parametrize("limit", ["link", "rate"])
@virtual
async def test_an_alarm_does_not_wait_behind_a_lane_that_fills_the_link(low, gap, limit):
    near = {"lanes": {"alarm": ALARM, "low": low}, "rate": "32kB/s" if limit == "rate" else None}
    async with connected(
        near, rate="256kbit/s" if limit == "link" else None, queue=None if limit == "rate" else "2s"
    ) as pair:
        flooding = flood(pair.near, "low", gap=gap)
        await asyncio.sleep(5)
        delays = await alarm_delays(pair, 20, 0.77)
        flooding.cancel()
        assert len(delays) == 20 and max(delays) < (0.02 if limit == "rate" else 0.25)
        assert pair.far.stats.lanes["low"].delivered > 0.75 * 32 * 20


@virtual
async def test_equal_lanes_share_evenly_whatever_their_sizes_and_a_lower_one_waits():
    lanes = {
        "large": Lane(reliable=True),
        "small": Lane(reliable=True),
        "low": Lane(reliable=True, priority=-1),
    }
    async with connected({"lanes": lanes, "close_timeout": 0}, rate="1Mbit/s") as pair:
        timing(pair.far)
        floods = [flood(pair.near, "large", 20_000)]
        await asyncio.sleep(3)  # a lane that starts late has saved up nothing
        before = pair.near.stats.lanes["large"].bytes_sent
        floods += [flood(pair.near, "small", 700), flood(pair.near, "low")]
        await asyncio.sleep(5)
        sent = {name: lane.bytes_sent for name, lane in pair.near.stats.lanes.items()}
        assert sent["small"] == pytest.approx(sent["large"] - before, rel=0.1)
        assert sent["low"] < sent["small"] / 50


@virtual
async def test_a_large_message_gets_most_of_what_the_loss_leaves():
    async with connected(rate="2Mbit/s", loss=0.1, feedback_channel="same", delay=0.025) as pair:
        start = now()
        assert await (await pair.near.send(bytes(2_000_000)))
        assert 2_000_000 / (now() - start) > 0.8 * 0.9 * 250_000


@virtual
async def test_a_lane_whose_feedback_comes_after_its_deadline_does_not_starve_another():
    near = {"lanes": {"position": Lane(deadline="400ms")}}
    async with connected(near, rate="2Mbit/s", loss=0.1, delay=0.3) as pair:
        timing(pair.far)
        flooding = flood(pair.near, "position", 100, gap=0.02)
        await asyncio.sleep(20)
        start = now()
        assert await (await pair.near.send(bytes(1_000_000)))
        assert now() - start < 10
        flooding.cancel()


@virtual
async def test_the_rate_is_paced_and_counts_repairs_and_feedback():
    async with connected(
        {"rate": "8kB/s", "close_timeout": 0}, {"close_timeout": 0}, loss=0.2, frp=0.8, rate="1Mbit/s"
    ) as pair:
        timing(pair.far), timing(pair.near)
        floods = [flood(pair.near, "default"), flood(pair.far, "default", 100, gap=0.005)]
        await asyncio.sleep(20)
        assert (
            pair.near.stats.lanes["default"].confirmed > 40
            and pair.near.stats.lanes["default"].delivered > 3500
        )
    await asyncio.gather(*floods)
    for period in (0.1, 1, 10):
        assert 0.9 * 8000 * period < most_in_any(period, pair.out.sent, with_headers) <= 8000 * period + 1310


@pytest.mark.slow
@pytest.mark.parametrize("priority", [1, -1])
@virtual
async def test_a_reserve_gets_every_alarm_through_a_quota_that_telemetry_would_spend(priority):
    lanes = {"alarm": Lane(reliable=True, priority=priority, reserve="5%"), "telemetry": Lane(deadline="1s")}
    async with connected({"lanes": lanes, "rate": "360kB/h"}, loss=0.1, frp=0.9, delay=0.1) as pair:
        flooding = flood(pair.near, "telemetry", 200, gap=0.25)
        delays = await alarm_delays(pair, 35, 100)
        flooding.cancel()
    assert len(delays) == 35 and max(delays) < 2
    assert 330_000 < most_in_any(3600, pair.out.sent, with_headers) <= 360_000
    assert pair.far.stats.lanes["telemetry"].delivered > 900


@virtual
async def test_keepalives_are_cheap_can_be_turned_off_and_yield_to_the_rate():
    async def idle_hour(**options):
        async with connected(options, options) as pair:
            before = pair.near.stats.bytes_sent + pair.far.stats.bytes_sent
            await asyncio.sleep(3600)
            assert not pair.near.closed and not pair.far.closed
            return pair.near.stats.bytes_sent + pair.far.stats.bytes_sent - before

    assert 4000 < await idle_hour() < 5000
    assert await idle_hour(rate="10kB/h") < 800
    assert await idle_hour(keepalive=None, idle_timeout="forever") == 0


class Air:
    """A stand-in for one radio channel. A frame takes its airtime, and frames that overlap are both lost."""

    def __init__(self, airtime, loss=0.0):
        self.seconds, self.loss, self.rng = parse_airtime(airtime).seconds, loss, Random(1)
        self.radios, self.on_air, self.collisions = [], [], 0

    def transmit(self, radio, datagram):
        frame = {"is_lost": self.rng.random() < self.loss}
        for other in self.on_air:
            other["is_lost"] = frame["is_lost"] = True
            self.collisions += 1
        self.on_air.append(frame)
        asyncio.get_running_loop().call_later(
            self.seconds(len(datagram)), self.finish, radio, datagram, frame
        )

    def finish(self, radio, datagram, frame):
        self.on_air = [other for other in self.on_air if other is not frame]
        for other in self.radios:
            if other is not radio and not frame["is_lost"]:
                other.receive(datagram, None)


class Radio(Link):
    mtu = 255

    def __init__(self, air):
        self.air, self.sent = air, []

    async def open(self, receive):
        self.receive = receive
        self.air.radios.append(self)

    def send(self, datagram, address=None):
        self.sent.append((now(), datagram))
        self.air.transmit(self, datagram)

    async def close(self):
        self.air.radios = [each for each in self.air.radios if each is not self]


@pytest.mark.parametrize("loss", [0, 0.2])
@virtual
async def test_two_ends_take_turns_on_one_radio_channel(loss):
    air, accepting, config = Air("lora:sf=7", loss), Accepting(), ConnectionConfig(airtime="lora:sf=7")
    async with serve(accepting, Radio(air), config), dial(Radio(air), config) as near:
        far, start = await accepting.next(), now()
        await near.send(bytes(5000))
        await far.send(bytes(5000))
        assert len((await near.receive()).data) == len((await far.receive()).data) == 5000
        assert now() - start < (3 if loss else 1.4) * 40 * air.seconds(255)
        assert air.collisions <= (10 if loss else 0)


@virtual
async def test_several_diallers_share_a_radio_channel():
    async def report(peer_id):
        async with dial(Radio(air), ConnectionConfig(id=peer_id, airtime="lora:sf=7")) as base:
            for number in range(10):
                await base.send(bytes([peer_id, number]))
                assert (await base.receive()).data == bytes([number, peer_id])

    async def answer(connection):
        async for message in connection:
            await connection.send(message.data[::-1])

    air = Air("lora:sf=7", 0.1)
    async with serve(answer, Radio(air), ConnectionConfig(airtime="lora:sf=7")):
        await asyncio.gather(*map(report, range(1, 6)))
        assert now() < 200


@virtual
async def test_one_duty_cycle_covers_data_feedback_and_every_connection_and_keeps_a_reserve():
    options = {
        "airtime": "lora:sf=7",
        "duty_cycle": "1%",
        "duty_period": 600,
        "close_timeout": 0,
        "idle_timeout": "1h",
    }
    lanes = {"alarm": Lane(reliable=True, priority=1, reserve="10%")}
    air, accepting = Air("lora:sf=7"), Accepting()
    radios = [Radio(air) for _ in range(3)]
    async with (
        serve(accepting, radios[0], ConnectionConfig(lanes=lanes, **options)),
        dial(radios[1], ConnectionConfig(id=1, **options)) as first,
        dial(radios[2], ConnectionConfig(id=2, **options)) as second,
    ):
        served = sorted([await accepting.next(), await accepting.next()], key=lambda each: each.peer_id)
        floods = [flood(each, "default", 100) for each in served] + [flood(second, "default", 20, gap=30)]
        arrivals = timing(first)
        await asyncio.sleep(1500)
        start = now()
        await served[0].send(b"stop", "alarm")
        await asyncio.sleep(300)
        assert [time - start < 5 for time, message in arrivals if message.lane == "alarm"] == [True]
        shares = [each.stats.lanes["default"].delivered for each in (first, second)]
        assert min(shares) > max(10, max(shares) / 2)
    await asyncio.gather(*floods)
    assert 5 < most_in_any(600, radios[0].sent, air.seconds) <= 6
    assert all(most_in_any(600, radio.sent, air.seconds) <= 6 for radio in radios[1:])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mtu": 40}, "needs datagrams of .* bytes, but the MTU is 40"),
        ({"airtime": "lora:sf=12", "dwell": "400ms"}, "more than the dwell limit"),
    ],
)
@virtual
async def test_a_link_too_small_for_a_connection_is_refused(options, words):
    with pytest.raises(ConfigError, match=words):
        async with dial(Radio(Air("lora:sf=12")), ConnectionConfig(**options)):
            pass


@pytest.mark.parametrize(("loss", "most"), [(0, 1.05), (0.1, 1.3)])
@virtual
async def test_a_peer_whose_rate_rations_its_feedback_is_not_sent_again_what_it_has(loss, most):
    async with connected({"rate": "360kB/h"}, loss=loss, feedback_channel="same", delay=0.05) as pair:
        assert await (await pair.far.send(bytes(1_000_000)))
        assert pair.far.stats.bytes_sent < most * 1_000_000


@virtual
async def test_at_the_defaults_a_duty_cycle_is_not_spent_on_keepalives_and_a_spent_one_ends_nothing(caplog):
    air, config = Air("lora:sf=7"), ConnectionConfig(airtime="lora:sf=7", duty_cycle="1%")
    async with serve(Accepting(), base := Radio(air), config), AsyncExitStack() as stack:
        fleet = [await stack.enter_async_context(dial(Radio(air), config)) for _ in range(20)]
        await asyncio.sleep(4 * 3600)
        assert most_in_any(3600, base.sent, air.seconds) < 0.15 * 36 and "holds" not in caplog.text
        assert await (await fleet[0].send(bytes(30_000)))
        assert not any(each.closed for each in fleet) and "the duty cycle holds" in caplog.text


@virtual
async def test_a_state_file_works_on_the_virtual_clock(tmp_path):
    near = {"airtime": "lora:sf=7", "duty_cycle": "1%", "state_file": tmp_path / "state"}
    async with connected(near) as pair:
        assert await (await pair.near.send(bytes(2000))) and now() < 30


@virtual
async def test_a_feed_is_not_starved_by_another_flow_that_keeps_the_queue_full():
    near = {"lanes": {"feed": Lane(deadline="1s")}}
    async with connected(near, rate="1Mbit/s", queue="600ms") as pair:
        other, arrivals = pair.network.client(), timing(pair.far)
        flooding = flood(pair.near, "feed", gap=0.025)  # a third of the link
        await asyncio.sleep(2)
        sent = 0
        for _ in range(1800):  # it keeps 40 kB in flight, as TCP would, and the server drops what arrives
            while sent < sum(pair.server.dropped.values()) + 40:
                other.send(bytes(1000))
                sent += 1
            await asyncio.sleep(0.01)
        flooding.cancel()
    assert len(arrivals) > 0.95 * 800


@virtual
async def test_a_path_that_drops_large_packets_is_sent_no_bundles_or_repairs_that_would_not_pass():
    near = {"lanes": {"feed": Lane(deadline="200ms", ordered=True)}}
    async with connected(near, max_datagram=548, loss=0.02, rate="1Mbit/s", delay=0.025) as pair:
        arrivals, flooding = timing(pair.far), flood(pair.near, "feed", 300, 0.02)
        await asyncio.sleep(30)
        flooding.cancel()
    assert len(arrivals) > 0.97 * 1500
