"""How evenly `alc send` keeps its ticks with and without the dashboard. Linux only.

python benchmarks/dashboard_timing.py
"""

import argparse
import os
import pty
import socket
import struct
import subprocess
import sys
import termios
import threading
from contextlib import suppress
from itertools import pairwise

INTERVAL = 0.01
PACKETS = 300
ROUNDS = 5
SO_TIMESTAMPNS = 35


def drain(terminal):
    with suppress(OSError):
        while os.read(terminal, 65536):
            pass


def errors(dashboard, read):
    """How far each gap between two packets was from the interval, by the kernel's time stamps."""
    terminal, stderr = pty.openpty()
    termios.tcsetwinsize(stderr, (45, 140))
    reader = threading.Thread(target=drain, args=[terminal])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        sink.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        sink.settimeout(30)
        url = f"udp://127.0.0.1:{sink.getsockname()[1]}"
        command = [sys.executable, "-m", "alc_proto", "send", url, "--interval", str(INTERVAL)]
        command += ["--dashboard"] * dashboard
        env = os.environ | {"TERM": "xterm-256color"}
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=stderr, env=env) as sender:
            os.close(stderr)
            if read:
                reader.start()
            sender.stdin.write(b"21.5\n" * PACKETS)
            sender.stdin.close()
            stamps = [struct.unpack("ll", sink.recvmsg(2048, 64)[1][0][2]) for _ in range(PACKETS)]
            if not read:
                reader.start()
    reader.join()
    os.close(terminal)
    times = [(seconds - stamps[0][0]) + nanoseconds / 1e9 for seconds, nanoseconds in stamps]
    return [abs(later - earlier - INTERVAL) for earlier, later in pairwise(times)]


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    cases = {"no dashboard": (False, True), "dashboard": (True, True), "terminal not read": (True, False)}
    measured = {name: [] for name in cases}
    for _ in range(ROUNDS):
        for name, case in cases.items():
            measured[name] += errors(*case)
    for name, values in measured.items():
        values.sort()
        figures = (f"{share}%: {values[len(values) * share // 100] * 1000:.2f} ms" for share in (50, 90, 99))
        print(f"{name:<20}", *figures, sep="   ")
