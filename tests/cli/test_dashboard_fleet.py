"""What the dashboard says of many peers, on a virtual clock."""

import asyncio
import re
from contextlib import AsyncExitStack

from kits.connection_kit import Cable, virtual
from kits.endpoint_kit import ANY_PORT
from kits.screen_kit import text
from kits.tunnel_ends import kill, site

from alc_proto import ProxyConfig, SenderConfig, connect, listen
from alc_proto.cli.dashboard.probes import set_tap
from alc_proto.cli.dashboard.tunnel import TunnelView
from alc_proto.cli.dashboard.views import ReceiverView
from alc_proto.testing import Network


async def watch(view, seconds, each_second):
    for _ in range(seconds):
        each_second()
        await asyncio.sleep(1)
        await view.refresh()


def rows(shown):
    """The table's, each as its words."""
    return [line.split() for line in re.search(r"lately\n((?s:.*?))\n ● arrived", shown)[1].splitlines()]


@virtual
async def test_a_serving_end_shows_the_silent_then_the_losing_and_the_lanes_of_the_first():
    async with site() as here:
        service, client = here.program(), here.program()
        view = TunnelView(await here.serve(f"video={service.url}", f"commands={service.url}"))
        assert "Waiting for a dialling end" in await text(view)
        ports = f"video={ANY_PORT}?deadline=200ms", f"commands={ANY_PORT}?priority=1"
        ends = {number: await here.dial(*ports, connection={"id": number}) for number in range(1, 21)}

        def send():
            for end in ends.values():
                for port in ("video", "commands"):
                    client.send(b"data", end, port)

        await watch(view, 6, send)
        assert "Peers all ok" in await text(view)
        await kill(ends.pop(17))
        ends[9].cable.is_cut = True
        await watch(view, 2, send)
        ends[9].cable.is_cut = False
        await watch(view, 6, send)

        shown = await text(view, 80, 24 - view.free_rows)
        assert "Peers 1 silent, 1 losing; 7 more not shown, none in trouble" in shown
        silent, losing, well, *_ = rows(shown)
        assert (
            silent[0] == "17" and int(silent[1]) >= 9 and silent[2:] == ["s", "0%", "12", "0", "0", "SILENT"]
        )
        assert losing[0] == "9" and int(losing[-3]) >= 2 and losing[-2] == "LOSING" and "✗" in losing[-1]
        assert well[0] == "1" and set(well[-1]) == {"●"}
        assert re.search(r"Lanes of peer 17 .*\n.*\n video +0 +200 ms +6 .*\n commands +1 +1 s +6 .*$", shown)
        assert len(rows(await text(view, 120, 40 - view.free_rows))) == 20
        assert view.status()[0].endswith("20 peers, 40 clients; 1 silent, 1 losing")


@virtual
async def test_an_idle_tunnel_is_well_until_its_serving_end_fails_to_answer():
    async with site() as here:
        serving, view = await here.serve(here.program().url), TunnelView(await here.dial())
        for _ in range(120):
            await watch(view, 1, lambda: None)
            assert not view.fleet.attention
        await kill(serving)
        await watch(view, 30, lambda: None)
        assert rows(await text(view))[0][-2:] == ["NO", "ANSWER"]


@virtual
async def test_a_receiver_judges_silence_by_each_senders_own_pace_and_sets_a_restarted_one_aside():
    network = Network(ProxyConfig())
    async with listen(network.server) as receiver, AsyncExitStack() as stack:
        view = ReceiverView(receiver)
        set_tap(receiver, view.probe.tap)

        async def start(sender_id, gap):
            async def feed():
                while True:
                    sender.offer(b"reading")
                    await asyncio.sleep(gap)

            cable = Cable(network.client())
            sender = await stack.enter_async_context(connect(cable, SenderConfig(sender_id=sender_id)))
            stack.callback(asyncio.create_task(feed()).cancel)
            return cable

        fast = await start(1, 0.5)
        await watch(view, 5, lambda: None)
        fast.is_cut = True
        await watch(view, 13, lambda: None)
        assert re.search(r"messages +SILENT for 13 s\n", await text(view))

        await start(2, 60)
        await watch(view, 230, lambda: None)
        assert [(row[0], row[-1]) for row in rows(await text(view))] == [("1", "SILENT"), ("2", "●●●●")]
        await start(1, 0.5)
        await watch(view, 2, lambda: None)
        assert [row[0] for row in rows(await text(view))] == ["1", "2", "1"]
        assert "Senders all ok" in await text(view) and rows(await text(view))[2][-1] == "replaced"
