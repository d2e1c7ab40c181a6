"""Frames that pass checksum and tag, but that no honest end would send."""

from alc_proto.coding.vectors import Coding
from alc_proto.wire.codec import mask_of
from alc_proto.wire.frames import Feedback, Packet


def nonsense_packet(pick, config, coding, near):
    """`pick(n)` chooses a number below n. The packet is numbered close to `near`, most of the time."""
    window, periodic = config.window, config.interval is not None
    if not config.compact and not pick(16):
        window, periodic, coding = 1 + pick(256), bool(pick(2)), Coding(pick(3))
    span, width = pick(window) if pick(8) else 0, config.symbol_size or (1, 1, 2, 9, 0, 255)[pick(6)]
    message = bytes([pick(256)]) * (config.symbol_size or pick(4)) if pick(2) else None
    vectors = (1 << span + 1) - 1 if coding is Coding.XOR else span + 1
    masks = [mask_of(coding, pick(vectors) + (coding is Coding.XOR)) for _ in range(pick(4))]
    symbols = [pick(1 << 8 * min(width, 2)) for _ in masks]
    repeat = pick(16 if config.compact else 256) if message is None and pick(2) else 0
    seq = near + (pick(8) - 3 if pick(8) else pick(4096) - 2048)
    return Packet(
        config.sender_id, seq, repeat, span, window, periodic, coding, message, masks, symbols, width
    )


def nonsense_feedback(pick, config, packet):
    """It names a packet that was sent, and reports anything."""
    limit = config.window if config.compact or pick(4) else 256
    pending = pick(packet.span + 2) % limit if pick(4) else pick(limit)
    beta = 1 + pick(pending) if pending else 0
    need = pick(1 << pending) | 1 if pending and pick(4) else 0
    missed = pick(limit) if pick(2) else 0
    feedback = Feedback(
        config.sender_id, packet.number, packet.repeat, missed, pending, beta, need, pick(16), pick(4)
    )
    feedback.max_window, feedback.room = (0, 256, 16, 64)[pick(4)], (0, 20, 20_000)[pick(3)]
    return feedback
