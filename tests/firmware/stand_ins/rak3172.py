"""A stand-in for a RAK3172, which follows the source of RUI3 4.2.1 and, where that is silent, its manual.

It has the commands that the example uses. Its LoRaWAN side is given to it, so that it can also face a server.
"""

import re
from collections import Counter, deque
from dataclasses import dataclass
from itertools import count

EU868, US915 = "4", "5"
LONGEST = {EU868: (51, 51, 51, 115, 242, 242, 242, 242), US915: (11, 53, 125, 242, 242)}
MOST_MAC_BYTES = 15
_RESTART_SECONDS = 1.0  # a guess
_HOUR = 3600

_VALUES = {
    "NWM": "[012]",
    "NJM": "[01]",
    "BAND": "[45]",
    "MASK": "00[0-9A-F]{2}",
    "CLASS": "[ABC]",
    "DEVEUI": "[0-9A-F]{16}",
    "APPEUI": "[0-9A-F]{16}",
    "APPKEY": "[0-9A-F]{32}",
    "CFM": "[01]",
    "ADR": "[01]",
    "DR": "[0-7]",
}
_FROM_THE_FACTORY = {
    **dict.fromkeys(_VALUES, "0"),
    **{"NWM": "1", "NJM": "1", "BAND": EU868, "MASK": "00FF", "CLASS": "A", "ADR": "1"},
}


@dataclass(frozen=True)
class Outcome:
    """What came of a transmission. A downlink with only MAC commands has no payload."""

    airtime: float
    seconds: float
    """Until its receive windows were over."""
    is_joined: bool = False
    fport: int = 0
    payload: bytes = b""
    wants_uplink: bool = False
    """The downlink was confirmed, or said that more are waiting."""


class Rak3172:
    """`mac` has `join(settings)` and `send(fport, payload)`, which give an Outcome.

    It also has `rate`, `next_rate`, which is lower if the next uplink steps down, and `answers`, which counts
    the bytes of MAC answers that are owed. All times are in seconds.
    """

    def __init__(self, mac):
        self.mac, self.settings = mac, dict(_FROM_THE_FACTORY)
        self.joins_by_itself = self.is_silent = False
        self.airtime_an_hour = 36.0
        """What the duty cycle allows in EU868. The real modem has that for each of the band's parts."""
        self.busy_until = 0.0
        self.commands, self.errors = Counter(), Counter()
        self._forget(0.0)

    def _forget(self, now):
        self._line, self._due, self._order = b"", [], count()
        self._said, self._is_joined, self._now = deque(), False, now
        self._awake_at = self.busy_until = self._hour_began = now
        self._spent = 0.0

    def restart(self, now):
        """The settings outlive it, and the session does not."""
        self._forget(now)
        self._awake_at = now + _RESTART_SECONDS
        self._at(self._awake_at, self._wake)

    def write(self, data, now):
        self._run_until(now)
        if self.is_silent or now < self._awake_at:
            return
        *lines, self._line = re.split(b"[\r\n]", self._line + data)
        for line in filter(None, lines):
            if status := self._obey(line.decode().upper()):
                self.errors[status] += status != "OK"
                self._say(status)

    def read(self, now):
        self._run_until(now)
        said, self._said = b"".join(self._said), deque()
        return b"" if self.is_silent else said

    def next_event(self):
        return min(self._due)[0] if self._due else None

    def _at(self, when, call):
        self._due.append((when, next(self._order), call))

    def _run_until(self, now):
        while self._due and (first := min(self._due))[0] <= now:
            self._due.remove(first)
            self._now = first[0]
            first[2]()
        self._now = now

    def _say(self, line):
        self._said.append(f"{line}\r\n".encode())

    def _wake(self):
        self._say("")
        self._say("Current Work Mode: " + ("LoRa P2P.", "LoRaWAN.", "FSK.")[int(self.settings["NWM"])])
        if self.joins_by_itself and self.settings["NWM"] == "1":
            self._join()

    # Commands. Each gives its status.

    def _obey(self, line):
        name, _, value = line.removeprefix("AT+").partition("=")
        self.commands[name] += 1
        if line == "AT":
            return "OK"
        if not line.startswith("AT+") or name not in (*_VALUES, "NJS", "JOIN", "SEND"):
            return "AT_COMMAND_NOT_FOUND"
        if name != "NWM" and self.settings["NWM"] != "1":
            return "AT_MODE_NO_SUPPORT"
        if name == "JOIN":
            return self._obey_join(value)
        if name == "SEND":
            return self._obey_send(value)
        if value == "?":
            present = {**self.settings, "NJS": int(self._is_joined), "DR": self.mac.rate}
            self._say(f"AT+{name}={present[name]}")
            return "OK"
        return self._set(name, value)

    def _set(self, name, value):
        settings = self.settings
        if name not in _VALUES or not re.fullmatch(_VALUES[name], value):
            return "AT_PARAM_ERROR"
        if name == "MASK" and settings["BAND"] != US915:
            return "AT_PARAM_ERROR"
        is_new_band = name == "BAND" and value != settings["BAND"]
        if (is_new_band or name == "MASK") and self._is_busy():
            return "AT_BUSY_ERROR"
        settings[name] = value
        if is_new_band:
            settings.update(DR="0", MASK="00FF")
            self._is_joined = False
        if name == "DR":
            self.mac.rate = int(value)
        if name == "NWM":  # It restarts even if the mode is the same, and before it has ended the line.
            self.restart(self._now)
            self._said.append(b"OK")
            return None
        return "OK"

    def _obey_join(self, value):
        """The modem's own retries, which the last two numbers ask for, are left out."""
        if not (match := re.fullmatch(r"([01]):([01])(?::(\d+):0)?", value)) or int(match[3] or 8) < 7:
            return "AT_PARAM_ERROR"
        self.joins_by_itself = match[2] == "1"
        return self._join() if match[1] == "1" else "OK"

    def _obey_send(self, value):
        match = re.fullmatch(r"(\d+):((?:[0-9A-F]{2}){1,250})", value)
        if not match or not 1 <= int(match[1]) <= 223:
            return "AT_PARAM_ERROR"
        return self._send(int(match[1]), bytes.fromhex(match[2]))

    # The radio

    def _is_busy(self):
        return self._now < self.busy_until

    def _is_restricted(self):
        if self._now >= self._hour_began + _HOUR:
            self._hour_began, self._spent = self._now, 0.0
        if self.settings["BAND"] != EU868 or self._spent < self.airtime_an_hour:
            return False
        self._say(f"Restricted_Wait_{round((self._hour_began + _HOUR - self._now) * 1000)}_ms")
        return True

    def _occupy(self, outcome, report):
        self._spent += outcome.airtime
        self.busy_until = self._now + outcome.seconds
        self._at(self.busy_until, lambda: report(outcome))

    def _join(self):
        if self._is_busy():
            return "AT_BUSY_ERROR"
        self._is_joined = False
        if self._is_restricted():
            return "AT_BUSY_ERROR"
        self._occupy(self.mac.join(self.settings), self._report_join)
        return "OK"

    def _report_join(self, outcome):
        self._is_joined, self.mac.rate = outcome.is_joined, int(self.settings["DR"])
        self._say("+EVT:JOINED" if outcome.is_joined else "+EVT:JOIN_FAILED_RX_TIMEOUT")

    def _send(self, fport, payload):
        if not self._is_joined:
            return "AT_NO_NETWORK_JOINED"
        if self._is_busy() or self._is_restricted():
            return "AT_BUSY_ERROR"
        room = LONGEST[self.settings["BAND"]][self.mac.next_rate] - self.mac.answers
        fits = len(payload) <= room and self.mac.answers <= MOST_MAC_BYTES
        self._occupy(self.mac.send(fport, payload) if fits else self.mac.send(0, b""), self._report_uplink)
        return "OK" if fits else "AT_PARAM_ERROR"

    def _report_uplink(self, outcome):
        self._say("+EVT:TX_DONE" if self.settings["CFM"] == "0" else "+EVT:SEND_CONFIRMED_FAILED(4)")
        if outcome.payload:
            self._say(f"+EVT:RX_1:-107:-12:UNICAST:{outcome.fport}:{outcome.payload.hex()}")
        if outcome.wants_uplink:
            self._send(0, b"")
