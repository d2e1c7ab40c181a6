"""GStreamer: noise as G.711 over RTP, in real time, 20 ms to a packet.

The receiver decodes it twice. One copy waits 1.5 s for each packet, and shows what arrived. The other is what
a listener would hear: its jitter buffer has the default of 200 ms, and silence fills what that cannot play.
"""

import asyncio
import subprocess
import time
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from kits.cli_kit import free_port, started, wait_for
from kits.programs import HOST, Result, Server, executable

GSTREAMER = executable("gst-launch-1.0")
FRAMES, SAMPLES = 250, 160
FRAME_BYTES, FRAME_SECONDS = 2 * SAMPLES, SAMPLES / 8000
STRAGGLERS = 2  # seconds for which the receiver outlasts the sender

SENDER = f"""
    audiotestsrc is-live=true wave=white-noise num-buffers={FRAMES} samplesperbuffer={SAMPLES}
        ! audio/x-raw,rate=8000,channels=1 ! mulawenc ! tee name=both
    both. ! queue ! rtppcmupay ! udpsink bind-address={HOST} host={HOST} port={{port}}
    both. ! queue ! mulawdec ! filesink location=sent
"""
RECEIVER = f"""
    udpsrc address={HOST} port={{port}} reuse=false
        ! application/x-rtp,media=audio,clock-rate=8000,encoding-name=PCMU,payload=0 ! tee name=both
    both. ! queue ! rtpjitterbuffer latency=1500 ! rtppcmudepay ! mulawdec
        ! filesink location=arrived buffer-mode=unbuffered async=false
    both. ! queue ! rtpjitterbuffer ! rtppcmudepay ! mulawdec
        ! audiorate skip-to-first=true tolerance=10000000 ! filesink location=heard buffer-mode=unbuffered
"""

_VERSION = subprocess.check_output([GSTREAMER, "--version"], text=True).split()[2]
TITLE = f"GStreamer {_VERSION}: {FRAMES} RTP packets of G.711, 50 a second"
FIGURES = "{arrived:.1f}% arrived, {played:.1f}% played whole, {gaps:.2f} s of gaps"


def pipeline(text, port, folder):
    return started(*text.format(port=port).split(), program=[GSTREAMER], env={"LC_ALL": "C"}, cwd=folder)


def frames(sound):
    """They are noise, so no two are alike."""
    return {sound[start : start + FRAME_BYTES] for start in range(0, len(sound), FRAME_BYTES)}


async def run_client(folder, port):
    start = time.monotonic()
    with pipeline(SENDER, port, folder) as sender:
        assert await asyncio.to_thread(sender.process.wait) == 0, sender.stderr
    seconds = time.monotonic() - start
    await asyncio.sleep(STRAGGLERS)
    sent, arrived, heard = (Path(folder, name).read_bytes() for name in ("sent", "arrived", "heard"))
    assert len(frames(sent)) == FRAMES
    assert frames(arrived) <= frames(sent)
    played = sum(frame in heard for frame in frames(sent))
    gaps = (len(heard) / FRAME_BYTES - played) * FRAME_SECONDS
    shares = {"arrived": 100 * len(frames(arrived)) / FRAMES, "played": 100 * played / FRAMES}
    return Result(seconds, shares | {"gaps": gaps})


@asynccontextmanager
async def serving():
    port = free_port()
    with TemporaryDirectory() as folder, pipeline(RECEIVER, port, folder) as receiver:
        wait_for(lambda: b"PLAYING" in receiver.stdout or receiver.process.poll() is not None)
        assert receiver.process.poll() is None, receiver.stderr
        yield Server(port, partial(run_client, folder))
