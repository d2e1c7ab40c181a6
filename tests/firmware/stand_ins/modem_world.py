"""The world of a sketch that sends records through a RAK3172 on Serial1."""

import math
from itertools import count

from stand_ins.rak3172 import US915, Outcome, Rak3172
from stand_ins.records_world import INTERVAL, Records

_AIRTIME, _JOIN_SECONDS, _UPLINK_SECONDS = 1.0, 7.5, 7.0  # as with an RX1 delay of 5 s


class ModemRecords(Records):
    """It is also the modem's LoRaWAN side. The board and the modem share their power."""

    def __init__(self, program, band, **options):
        super().__init__(program, **options)
        self.band, self.rate, self.steps_down = band, 0, False
        self.rate_of_link = 3
        """The server sets this data rate when it hears an uplink."""
        self.modem, self._nonce, self._counter = Rak3172(self), count(), count()

    @property
    def next_rate(self):
        return self.rate - self.steps_down

    def cut_power(self):
        super().cut_power()
        self.modem.restart(self.now)

    def reset_board(self):
        """The modem runs on."""
        super().cut_power()

    def on_tell(self, line, *_):
        self.modem.write(line + b"\r\n", self.now)

    def on_listen(self, *_):
        said, due = self.modem.read(self.now), self.modem.next_event()
        return math.ceil(1000 * (INTERVAL if due is None else due - self.now)), said

    def join(self, settings):
        wanted = {"NJM": "1", "BAND": self.band, "CLASS": "A", "CFM": "0", "ADR": "1"}
        wanted |= {"MASK": "0002"} if self.band == US915 else {}
        if not wanted.items() <= settings.items():
            return Outcome(_AIRTIME, _JOIN_SECONDS)
        session, _ = self.on_join(b"", next(self._nonce), int(settings["DR"]))
        self._counter = count()
        return Outcome(_AIRTIME, _JOIN_SECONDS, is_joined=bool(session))

    def send(self, fport, payload):
        self.rate, self.steps_down = self.next_rate, False
        port, downlink = self.on_send(payload, self.session, next(self._counter), fport)
        if self.loss < 1:
            self.rate = self.rate_of_link
        if port < 0:
            return Outcome(_AIRTIME, _UPLINK_SECONDS)
        has_more = bool(self.own_downlinks)
        return Outcome(_AIRTIME, _UPLINK_SECONDS, fport=port, payload=downlink, wants_uplink=has_more)
