"""What the fuzzer drives. Each target takes any bytes, and raises only if the product is at fault."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from random import Random
from zlib import crc32

from connection_targets import dialler, parsers_v2, server
from kits.air_chaos import endure_air, random_air
from kits.chaos import endure, random_world
from kits.nonsense import nonsense_feedback, nonsense_packet
from kits.world import COMPACT, KEY, PROFILES, SCHEMES, configs
from tape import Tape

from alc_proto.coding.schemes import SCHEMES as CLASSES
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.errors import FrameError
from alc_proto.wire.profiles import codec_for
from alc_proto.wire.sealing import Keyring

_OPTIONS = [*PROFILES.values(), COMPACT | {"symbol_size": 1}]
_DUTY = {"airtime": "bitrate:8000", "duty_cycle": 0.05, "duty_period": 20}
_STEPS = (0.0, 0.0, 0.001, 0.45, 1.0, 1.0, 1.45, 20.0)
_KEYRING = Keyring(KEY, {}, 8, "standard")


class Steered(Random):
    """Chance as the tape has it, and then seeded."""

    def __init__(self, tape):
        super().__init__(0)
        self._tape = tape

    def random(self):
        return self._tape.pick(256) / 256 if self._tape.rest else super().random()

    def getrandbits(self, bits):
        return self._tape.pick(1 << bits) if self._tape.rest and 0 < bits <= 8 else super().getrandbits(bits)


@cache
def _ends(profile, scheme, window, variant):
    """Both configurations, and a codec for each."""
    options = {"scheme": scheme, "window": window, "mtu": 300, "sender_id": 255 * (variant & 1)}
    if window is None:  # so that it can grow
        del options["window"]
    receiving = {"max_senders": 4, "idle_timeout": 30, "feedback_budget": 0.3 if variant & 2 else None}
    options |= {"b": 16, "receivers": 2} if variant & 2 else {}
    duty = _DUTY if variant & 4 else {}
    sender, receiver = configs(receiving | duty, **options | duty | _OPTIONS[profile])
    return sender, receiver, codec_for(sender), codec_for(receiver)


def _choose_ends(tape):
    return _ends(
        tape.pick(len(_OPTIONS)),
        tape.choose(SCHEMES),
        tape.choose([None, None, 16, 1, 2, 5, 256]),
        tape.pick(8),
    )


def _vouched(frame, config):
    """The bytes with a checksum or tag that holds. Keyed compact frames come from the codec instead."""
    if config.compact or len(frame) < 2:
        return frame
    if config.key is None:
        return frame + crc32(frame).to_bytes(4)
    clear = 6 if frame[1] == 255 else 2
    sender_id = int.from_bytes(frame[1:clear]) & 0xFFFFFFFF
    if frame[0] & 0x20:
        size, nonce = clear + 12, int.from_bytes(frame[clear : clear + 12])
    else:
        size, number = clear + 14, int.from_bytes(frame[clear : clear + 12]) >> 4
        repeat = frame[size : size + 1] if frame[0] & 4 else b""
        size, nonce = size + len(repeat), number << 8 | int.from_bytes(repeat)
    return _KEYRING.seal(sender_id, bool(frame[0] & 0x20), nonce, frame[:size], frame[size:])


def parsers(data):
    """A parser gives a frame or a FrameError, and a frame survives another trip over the wire."""
    tape = Tape(data)
    config, _, codec, _ = _choose_ends(tape)
    for datagram in tape.rest, _vouched(tape.rest, config):
        for parse, build, size in (
            (codec.parse_packet, codec.build_packet, codec.packet_size),
            (codec.parse_feedback, codec.build_feedback, codec.feedback_size),
        ):
            frame = None
            with suppress(FrameError):
                frame = parse(datagram)
            if frame is not None:
                rebuilt = build(frame)
                assert parse(rebuilt) == frame
                assert len(rebuilt) == size(frame) <= len(datagram)


def receiver(data):
    """Whatever comes, it counts it, keeps its limits and answers with valid frames."""
    tape = Tape(data)
    config, receiving, codec, _ = _choose_ends(tape)
    core, now, near, credit = ReceiverCore(receiving, 0.0), 0.0, tape.choose([5000, (1 << 20) - 4]), [0] * 3
    while tape.rest:
        address, near = tape.pick(3), near + tape.pick(3)
        if tape.pick(8) == 7:
            datagram = _vouched(tape.take(tape.pick(64)), config)
        else:
            packet = nonsense_packet(tape.pick, config, CLASSES[config.scheme].coding, near)
            datagram = codec.build_packet(replace(packet, number=packet.number + (tape.pick(8) // 5 << 20)))
        before = core.stats.packets + sum(core.stats.dropped.values())
        core.receive(datagram, address, now)
        assert core.stats.packets + sum(core.stats.dropped.values()) > before
        assert core.stats.senders == len(list(core.runs)) <= receiving.max_senders
        credit[address] += 3 * len(datagram)
        now += tape.choose(_STEPS)
        if tape.pick(4) < 3:
            while answer := core.poll(now):
                credit[answer[1]] -= len(answer[0])
                assert credit[answer[1]] >= 0
                if config.key is None or not config.compact:
                    codec.parse_feedback(answer[0])
            assert (core.next_wakeup() or now + 1) >= now


def sender(data):
    """Whatever comes back, it sends valid packets, never spins, and ends every message once."""
    tape = Tape(data)
    config, _, _, codec = _choose_ends(tape)
    core, now, packets, accepted = SenderCore(config, 0.0, saved=SavedState([], 1020)), 0.0, [], []
    while tape.rest:
        action = tape.pick(10)
        if action == 8:
            for _ in range(tape.choose([1, 20])):
                core.offer(bytes(config.symbol_size or 1), now, age=tape.choose(_STEPS))
        elif action < 3 and core.has_room():
            size = config.symbol_size or tape.choose([1, 0, 40, core.max_message])
            accepted.append(core.send(tape.take(1).ljust(size, b"m")[:size], now))
        elif action < 6 and packets:
            feedback = nonsense_feedback(tape.pick, config, tape.choose(packets[:-30:-1]))
            core.receive(codec.build_feedback(feedback), now)
        elif action == 6:
            core.receive(_vouched(tape.take(tape.pick(48)), config), now)
        elif action == 9 and packets:  # as if from another sender
            core.receive(codec.build_packet(packets[-1]), now)
        else:
            now += tape.choose(_STEPS)
        while (datagram := core.poll(now)) is not None:
            assert len(datagram) <= config.mtu
            packets.append(codec.parse_packet(datagram))
        assert (core.idle and core.has_room()) or core.next_wakeup() > now
    assert core.poll(now + 1e4) is None
    ended = [seq for seq, _ in core.outcomes]
    assert core.idle and core.stats.accepted == core.stats.confirmed + core.stats.unconfirmed
    assert len(set(ended)) == len(ended) and set(accepted) <= set(ended)
    assert len({(packet.number, packet.repeat) for packet in packets}) == len(packets)


def network(data):
    """Honest ends keep every promise, through any losses, repeats, delays and restarts."""
    tape = Tape(data)
    build, run = tape.choose([(random_world, endure), (random_air, endure_air)])
    stage = build(tape.pick(1 << 16))
    stage.rng = Steered(tape)
    run(stage, 1 + len(data) // 20, spell=2)


TARGETS = {each.__name__: each for each in (parsers, receiver, sender, network, parsers_v2, server, dialler)}
