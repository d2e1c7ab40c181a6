"""Pseudo-terminals that stand in for serial devices."""

import asyncio
import os
import tty
from contextlib import suppress


class Pty:
    """A serial device at `path`. The test holds the other end of its cable, and can pull it out."""

    def __init__(self, path):
        self.path = path
        self.url = f"kiss://{path}?baud=115200"
        self.plug()

    def plug(self):
        self.fd, self._device = os.openpty()
        tty.setraw(self._device)
        os.set_blocking(self.fd, False)
        os.symlink(os.ttyname(self._device), self.path)

    def unplug(self):
        if self.fd is not None:
            os.unlink(self.path)
            os.close(self.fd)
            os.close(self._device)
            self.fd = None

    def read(self):
        """What the device's user has written so far."""
        try:
            return os.read(self.fd, 65536)
        except BlockingIOError:
            return b""

    def write(self, data):
        """Give bytes to the device's user. As on a real line, what finds no room is lost."""
        with suppress(BlockingIOError):
            os.write(self.fd, data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()


class NullModem:
    """Two serial devices, `a` and `b`, in `folder`, joined for the length of a `with` on the running loop."""

    def __init__(self, folder):
        self.a, self.b = Pty(folder / "tty-a"), Pty(folder / "tty-b")

    def __enter__(self):
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self.a.fd, lambda: self.b.write(self.a.read()))
        self._loop.add_reader(self.b.fd, lambda: self.a.write(self.b.read()))
        return self

    def __exit__(self, *_):
        for end in (self.a, self.b):
            self._loop.remove_reader(end.fd)
            end.unplug()
