"""Two real Dire Wolf processes, each hearing what the other plays."""

import os
import socket
import threading
import time
from contextlib import ExitStack, contextmanager

from kits.cli_kit import free_port, started, wait_for
from kits.gateway_kit import program

RATE = 48_000  # samples a second, of two bytes each
_TICK = 0.01
_CHUNK = 2 * round(RATE * _TICK)
BRISK = ("MODEM 9600", "TXDELAY 3", "TXTAIL 1", "PERSIST 255", "SLOTTIME 1")


class Station:
    """One Dire Wolf. It plays into a named pipe, through ALSA's file plugin, and listens to its stdin."""

    def __init__(self, stack, folder, settings):
        folder.mkdir()
        os.mkfifo(folder / "audio")
        self._audio = os.open(folder / "audio", os.O_RDWR | os.O_NONBLOCK)
        stack.callback(os.close, self._audio)
        port = _port_for_dire_wolf()
        self.url = f"kiss+tcp://127.0.0.1:{port}"
        (folder / ".asoundrc").write_text(
            f'pcm.air {{ type file; slave.pcm null; format raw; file "{folder / "audio"}" }}\n'
        )
        config = ["ADEVICE stdin air", f"ARATE {RATE}", "CHANNEL 0", "MYCALL N0CALL", *settings]
        (folder / "direwolf.conf").write_text("\n".join([*config, "AGWPORT 0", f"KISSPORT {port}", ""]))
        command = [program("stdbuf"), "-oL", program("direwolf")]
        self.running = stack.enter_context(
            started(
                "-t",
                0,
                "-d",
                "o",
                "-c",
                "direwolf.conf",
                program=command,
                env={"HOME": str(folder)},
                cwd=folder,
            )
        )

    def wait_until_ready(self):
        def ready():
            assert self.running.process.poll() is None, self.running.stdout
            return b"Ready to accept KISS TCP client" in self.running.stdout

        wait_for(ready)

    def played(self):
        """The next tick of its sound. A busy machine may delay a transmission, but puts no gap in it."""
        keyed = self._keyed()
        try:
            sound = os.read(self._audio, _CHUNK)
        except BlockingIOError:
            sound = b""
        return sound if sound or keyed or self._keyed() else bytes(_CHUNK)

    def _keyed(self):
        return self.running.stdout.rpartition(b"PTT 0 = ")[2].startswith(b"1")

    def hear(self, sound):
        os.write(self.running.process.stdin.fileno(), sound)


def _port_for_dire_wolf():
    """It takes none above 49151, where most of the system's free ports lie."""
    return wait_for(lambda: (port := free_port(socket.SOCK_STREAM)) <= 49151 and port)


@contextmanager
def dire_wolves(folder, settings=BRISK):
    """Two stations. Sound passes between them in real time, without noise or collisions."""
    done = threading.Event()

    def carry_sound():
        due = time.monotonic()
        while not done.wait(max(0.0, due - time.monotonic())):
            near.hear(far.played())
            far.hear(near.played())
            due += _TICK

    with ExitStack() as stack:
        near = Station(stack, folder / "near", settings)
        near.wait_until_ready()
        far = Station(stack, folder / "far", settings)
        far.wait_until_ready()
        air = threading.Thread(target=carry_sound)
        air.start()
        try:
            yield near, far
        finally:
            done.set()
            air.join()
