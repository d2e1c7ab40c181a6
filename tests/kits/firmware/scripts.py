"""Seeded lives of a sensor, with a real receiver's feedback and with all that can go wrong."""

from random import Random

from alc_proto import ReceiverConfig, ReceiverCore
from alc_proto.sim.run import quietly
from kits.firmware.library import LORAWAN, RAW_RADIO, Error, Sender, Settings

_LAP = 4096  # a multiple of every window's


def live(sender, settings, ticks, rng, mishaps=0.05):
    """One boot, just before the numbers wrap, and so many ticks on a link with bursts of loss."""
    config = ReceiverConfig(
        compact=True,
        symbol_size=settings.reading_size,
        window=settings.window,
        interval=1.0,
        feedback_budget=rng.choice([None, 0.2]) if mishaps else 0.07,
    )
    receiver, is_down, late = ReceiverCore(config, 0.0), False, b""
    sender.start(settings, _LAP - ticks // 2)
    while sender.add(rng.randbytes(settings.reading_size)) == Error.QUIET:
        sender.packet()
    for tick in range(ticks):
        is_down = rng.random() < (0.6 if is_down else 0.15)
        packet = sender.packet(rng.randrange(16) if rng.random() < mishaps else 255)
        if isinstance(packet, bytes) and packet and not is_down:
            receiver.receive(packet, None, tick)
        receiver.messages.clear()
        if rng.random() >= 2 * mishaps:
            sender.add(rng.randbytes(settings.reading_size))
        if answer := receiver.poll(tick + 0.5):
            frame, late = (late, answer[0]) if rng.random() < 4 * mishaps else (answer[0], late)
            sender.downlink(frame)
        if rng.random() < mishaps:
            _mishap(sender, settings, late, rng)


def _mishap(sender, settings, frame, rng):
    match rng.randrange(7):
        case 0:
            sender.downlink(rng.randbytes(rng.randrange(20)))
        case 1:
            sender.downlink(frame[:2] + rng.randbytes(max(len(frame) - 2, 0)))
        case 2:
            sender.add(rng.randbytes(rng.randrange(8)))
        case 3:
            sender.start(settings._replace(b=0))
        case 4 if rng.random() < 0.3:
            sender.damage(rng.randrange(100), 1 << rng.randrange(8))
            sender.packet()
            sender.start(settings, rng.getrandbits(32))
        case 5:
            sender.start(settings)
        case _:
            sender.confirmed(rng.randrange(settings.window + 2))


def _reset_with_a_counter(sender, rng):
    """More resets in a row than may begin at once, and then a run through several blocks of numbers."""
    settings = Settings(RAW_RADIO, 16, 1, 2, 3)
    for ticks in [1] * 16 + [90]:
        sender.damage(0, 1)
        sender.start(settings, _LAP - 40)
        for _ in range(ticks):
            sender.reserve(can_store=rng.random() < 0.9)
            sender.add(rng.randbytes(1))
            sender.packet()
    sender.counter = 0
    sender.reserve(can_store=False)


def varied(seed, ticks, widest):
    """Runs with each width of header, and both ends of the settings' ranges. `widest` is in bytes."""
    rng, sender = Random(seed), Sender()
    with quietly():
        for settings in (
            Settings(LORAWAN, 16, 4, 3, 10_000),
            Settings(RAW_RADIO, 17, 2, 6, 200),
            Settings(LORAWAN, 64, 3, 16, 1_000_000),
            Settings(LORAWAN, 48, 1, 4, 30),
            Settings(RAW_RADIO, 2, widest, 2, 1000),
            Settings(LORAWAN, 1, 1, 1, 1),
        ):
            live(sender, settings, ticks if settings.window > 2 else ticks // 16, rng)
    _reset_with_a_counter(sender, rng)
    return sender


def usual(settings, ticks):
    """A run in which nothing goes wrong but the link, which loses 27%, with feedback for 7% of packets."""
    sender = Sender()
    with quietly():
        live(sender, settings, ticks, Random(0), mishaps=0)
    return sender
