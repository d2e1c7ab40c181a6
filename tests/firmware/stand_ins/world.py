"""The test's end of host/board.cpp: a board's memory and sensor, a lossy link, and a real receiver core."""

import re
import subprocess
from collections import Counter, deque
from random import Random

from kits.lorawan.core import fleet_core

from alc_proto import ReceiverConfig, ReceiverCore
from alc_proto.core.lorawan.events import Status, Uplink

FPORT, OTHER_PORT = 42, 7
DEVICE = "70b3d57ed0000001"
BEFORE_WRAP = 2**32 - 3_000_000  # of millis()
NO_DOWNLINK = -1, b""
_WATCHDOG, _FLIP = -2, -3
_BY_POWER, _BY_WATCHDOG, _BY_WAKE = 1, 6, 8  # esp_reset_reason


def plan_of(folder):
    """The numbers in a sketch's alc_plan.h, by their names after ALC_PLAN_."""
    text = (folder / "alc_plan.h").read_text()
    return {name: int(value) for name, value in re.findall(r"#define ALC_PLAN_(\w+) (\d+)", text)}


class World:
    """Each `on_` method answers one of the board's verbs, with a number and bytes."""

    def __init__(self, program, interval, size, *, seed, loss=0.25, millis_at_wake=0, analog_bits=10):
        self.interval, self.loss, self.now = interval, loss, 0.0
        self.printed, self.verbs = [], Counter()
        self._program, self._size, self._rng = program, size, Random(seed)
        self._millis_at_wake, self._analog_shift = millis_at_wake, analog_bits - 8
        self.flash, self.eeprom, self.is_storage_worn = b"", bytearray(b"\xff" * 1024), False
        self.partition = bytearray(b"\xff" * 3 * 4096)
        self.noinit = b""
        """What survives a watchdog's reset. Without it, that memory holds garbage."""
        self._board = None
        self._measured = bytearray()
        self._reason, self._powered_at, self._tearing = _BY_POWER, 0.0, None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut_power()

    def run(self, intervals):
        end = self.now + intervals * self.interval
        while self.now < end:
            self._say(*self._hear()[1])

    def run_to(self, verb):
        """Stop when the board has next done this, and before it goes on. A mishap or `go_on` must follow."""
        for _ in range(100_000):
            heard, self._answer = self._hear()
            if heard == verb:
                return
            self._say(*self._answer)
        raise AssertionError(f"the board does not {verb}")

    def _hear(self):
        if self._board is None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._board, self._woke_at = subprocess.Popen([self._program], **pipes, text=True), self.now
        line = self._board.stdout.readline()
        assert line, "the board crashed"
        awake, verb, *numbers, data = line.split()
        self.now = self._woke_at + int(awake) / 1000
        self.verbs[verb] += 1
        return verb, getattr(self, f"on_{verb}")(bytes.fromhex(data[1:]), *map(int, numbers)) or (0, b"")

    def _say(self, number, data=b""):
        if self._board:
            print(number, f"-{data.hex()}", file=self._board.stdin, flush=True)

    def cut_power(self):
        self._stop()
        self._drop_half_a_reading()
        self.noinit, self._reason = b"", _BY_POWER

    def cut_power_during(self, verb, after=0):
        """Leave a change of the storage half done, once so many of its kind have been made."""
        for _ in range(after):
            self.run_to(verb)
            self.go_on()
        self._tearing = verb
        self.run_to(verb)
        self._tearing = None
        self.cut_power()

    def bite(self):
        """A watchdog's reset."""
        self._say(_WATCHDOG)
        assert self._hear()[0] == "keep"
        self._stop()
        self._drop_half_a_reading()
        self._reason = _BY_WATCHDOG

    def _drop_half_a_reading(self):
        del self._measured[len(self._measured) // self._size * self._size :]

    def flip_a_bit_of_the_state(self):
        self._say(_FLIP)
        self.go_on()

    def go_on(self):
        self._say(*self._answer)

    def _stop(self):
        board, self._board = self._board, None
        if board:
            board.communicate()
            assert board.returncode == 0

    def on_wake(self, *_):
        if self._reason == _BY_POWER:
            self._powered_at = self.now
        return self._millis_at_wake, b""

    def on_reason(self, *_):
        return self._reason, b""

    def on_clock(self, *_):
        return int(self.now - self._powered_at), b""

    def on_recall(self, _, size, *__):
        return 0, self.noinit or Random(self.verbs["recall"]).randbytes(size)

    def on_keep(self, noinit, *_):
        self.noinit = noinit

    def on_sleep(self, _, milliseconds, *__):
        self._stop()
        self._reason = _BY_WAKE
        self.now += milliseconds / 1000

    def on_wedged(self, *_):
        raise AssertionError("the board has done nothing for a day")

    def on_load(self, *_):
        return 0, self.flash

    def on_store(self, data, *_):
        if self.is_storage_worn:
            return 0, b""
        self.flash = data
        return len(data), b""

    def on_eeprom(self, *_):
        return 0, self.eeprom

    def on_write(self, byte, address, *_):
        return self._change("write", self.eeprom, address, byte)[0], b""

    def on_partition(self, *_):
        return 0, self.partition

    def on_program(self, data, address, *_):
        cleared = bytes(byte & self.partition[address + at] for at, byte in enumerate(data))
        return 0, self._change("program", self.partition, address, cleared)

    def on_erase(self, _, address, size, *__):
        return 0, self._change("erase", self.partition, address, b"\xff" * size)

    def _change(self, verb, memory, address, data):
        """Return what the memory then holds there."""
        end = address + len(data)
        if self._tearing == verb:
            data = data[: self._rng.randrange(len(data))] + self._rng.randbytes(1)
        if not self.is_storage_worn:
            memory[address : address + len(data)] = data
        return memory[address:end]

    def on_noise(self, *_):
        return self._rng.getrandbits(32), b""

    def on_measure(self, *_):
        self._measured += self._rng.randbytes(1)
        return self._measured[-1] << self._analog_shift, b""

    def on_print(self, text, *_):
        self.printed.append(text.decode())

    def _readings(self):
        """Also those whose packets the radio library refused."""
        return [self._measured[at : at + self._size] for at in range(0, len(self._measured), self._size)]

    def _happens(self, chance):
        return self._rng.random() < chance


class Network(World):
    """A network server that holds the device to its nonces and counters."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.longest, self.longest_if_faster = 51, 0
        """The longest payload at the data rate, and at those above it if that is more."""
        self.answers = self.asks_for = 0
        """Bytes of MAC answers that the device owes: now, and after its next uplink."""
        self.unheard_joins = self.session = self.empty_frames = 0
        self.last_counter = -1
        self.fastest_heard = 5
        """The data rate above which no join request arrives."""
        self.joins = []
        """The time and data rate of each request."""
        self._nonces = set()

    def on_longest(self, _, faster_by, *__):
        return max(self.longest, self.longest_if_faster if faster_by else 0), b""

    def on_answers(self, *_):
        return self.answers, b""

    def on_join(self, _, nonce, rate, *__):
        assert nonce not in self._nonces, "a nonce was used twice"
        self._nonces.add(nonce)
        self.joins.append((self.now, rate))
        if rate > self.fastest_heard:
            return 0, b""
        if self.unheard_joins:
            self.unheard_joins -= 1
            return 0, b""
        self.session += 1
        self.last_counter, self.answers = -1, 0
        return self.session, b""

    def _count_uplink(self, session, counter):
        assert session == self.session and counter > self.last_counter
        self.last_counter, self.answers, self.asks_for = counter, self.asks_for, 0


class Compact(World):
    """The readings of a sketch with an alc_plan.h."""

    def __init__(self, program, plan, **options):
        super().__init__(program, plan["INTERVAL_MS"] / 1000, plan["READING_SIZE"], **options)
        self.window = plan["WINDOW"]
        self.sent, self.lost, self.delivered, self.confirmed = [], set(), {}, set()
        """Readings. `delivered` says of each whether it was recovered."""
        self.sent_at, self.lengths = [], []
        self._is_reading_waiting = False

    def _config(self, **options):
        agreed = {"symbol_size": self._size, "interval": self.interval, "window": self.window}
        return ReceiverConfig(compact=True, **agreed, **options)

    def cut_power(self):
        super().cut_power()
        self._is_reading_waiting = False

    def on_print(self, text, *_):
        super().on_print(text)
        if match := re.fullmatch(r"Confirmed, newest first: ([01]+)", self.printed[-1]):
            flags = match[1][self._is_reading_waiting :]
            confirmed = {self.sent[-1 - age] for age, flag in enumerate(flags) if flag == "1"}
            assert confirmed <= self.delivered.keys(), "a false confirmation"
            self.confirmed |= confirmed

    def _is_heard(self, packet):
        """A packet ends with its reading."""
        reading = packet[-self._size :]
        assert reading in self._measured and reading not in self.sent, "each packet has a new reading"
        self.sent.append(reading)
        self.sent_at.append(self.now)
        self.lengths.append(len(packet))
        if self._happens(self.loss):
            self.lost.add(reading)
        return reading not in self.lost

    def _take_deliveries(self, core):
        while core.messages:
            message = core.messages.popleft()
            assert message.data in self._readings(), "a wrong delivery"
            assert message.data not in self.delivered, "a repeated delivery"
            self.delivered[message.data] = message.recovered


class Lorawan(Network, Compact):
    """The compact profile through a network server, which has other downlinks too."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.own_downlinks = 0
        """How many went on OTHER_PORT."""
        self._core = fleet_core(self._config(feedback_budget=0.3), 0.0)  # 10 a day would need long runs
        self._queue = deque()

    def on_send(self, payload, session, counter, port):
        self._count_uplink(session, counter)
        self._is_reading_waiting = port != FPORT
        if port != FPORT:
            assert not payload
            self.empty_frames += 1
        elif not self._is_heard(payload):
            return NO_DOWNLINK
        self._core.receive(payload, Uplink(DEVICE, str(session), counter, self.now, port), self.now)
        self._take_deliveries(self._core)
        while answer := self._core.poll(self.now):
            self._queue.append(answer)
        if self._queue:
            feedback, address = self._queue.popleft()
            self._core.receive(b"", address.report(Status.SENT), self.now)
            return NO_DOWNLINK if self._happens(0.2) else (FPORT, feedback)
        downlink = self._foreign_downlink(payload) if payload and self._happens(0.2) else NO_DOWNLINK
        self.own_downlinks += downlink[0] == OTHER_PORT
        return downlink

    def _foreign_downlink(self, packet):
        """The longest that there can be, or one on another port that would confirm every reading."""
        if self._happens(0.5):
            return self._rng.choice((FPORT, OTHER_PORT)), self._rng.randbytes(242)
        number = int.from_bytes(packet[:2]) >> 4 & 0x3FF  # at window 16
        return OTHER_PORT, (1 << 39 | number << 27).to_bytes(5)


class RawRadio(Compact):
    """An RNode, which has a byte of its own before each frame. What it sends unasked, nobody hears."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        airtime = "lora:sf=9,bw=125,preamble=rnode"
        self._core = ReceiverCore(self._config(airtime=airtime, link_overhead=1, region="eu868"), 0.0)

    def on_send(self, frame, *_):
        assert not frame[0] & 1, "an RNode would wait for this frame's second half"
        self._answers_until(self.now)
        if not self._is_heard(frame[1:]):
            return NO_DOWNLINK
        self._core.receive(frame[1:], "modem", self.now)
        self._take_deliveries(self._core)
        answer = self._core.poll(self.now)
        answers = [answer[0]] if answer else self._answers_until(self.now + 1)
        return (0, b"\xa0" + answers[0]) if answers and not self._happens(0.2) else NO_DOWNLINK

    def _answers_until(self, end):
        answers = []
        while (due := self._core.next_wakeup()) is not None and due <= end:
            if answer := self._core.poll(due):
                answers.append(answer[0])
        return answers
