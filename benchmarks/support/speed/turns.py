"""The release, the working tree and aioquic side by side. Each is a process, and they take short turns.

A shared machine's speed drifts by tens of percent within seconds. Turns of some 50 ms even that out.
"""

import asyncio
import json
import subprocess
import sys
from contextlib import ExitStack

from support.speed.harness import figures, running
from support.speed.sampling import RUN_CASE

TURN = 500  # messages
WARM_UP = 4  # turns


def turns(stack="adaptive", flight=1, lossy=False, count=40):
    """Each one's figures as `harness.rate` gives them, under names such as "release rate"."""
    shape = [f"stack={stack}", f"flight={flight}", f"lossy={lossy}"]
    cases = {
        "release": [*shape, "tree=release"],
        "now": shape,
        # aioquic resends no datagram, so on a lossy path it would do another job.
        "aioquic": ["stack=aioquic-unacked", f"flight={flight}"],
    }
    command = [*RUN_CASE, "on_cue"]
    with ExitStack() as running_now:
        players = {
            name: running_now.enter_context(
                subprocess.Popen([*command, *case], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            )
            for name, case in cases.items()
        }
        for _ in range(WARM_UP + count):
            for player in players.values():
                player.stdin.write(b".")
                player.stdout.read(1)
        results = {name: json.loads(player.communicate()[0]) for name, player in players.items()}
    return {f"{name} {key}": value for name, result in results.items() for key, value in result.items()}


async def on_cue(stack="adaptive", flight=1, lossy=False):
    """Take a turn for each byte on stdin. Between turns the loop runs on, and that CPU time counts too."""
    cues, loop = asyncio.StreamReader(), asyncio.get_running_loop()
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(cues), sys.stdin)
    async with running(stack, lossy) as (path, send):
        taken, busy = 0, 0.0
        while await cues.read(1):
            if taken == WARM_UP:
                before, busy = path.counts(), 0.0
            start = loop.time()
            await path.pump(send, 8, flight, TURN)
            taken, busy = taken + 1, busy + loop.time() - start
            print(end=".", flush=True)
        return figures({name: count - before[name] for name, count in path.counts().items()} | {"wall": busy})
