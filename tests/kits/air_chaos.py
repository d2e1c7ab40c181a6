"""Seeded episodes on a shared radio channel: random sensors, slow disks, crashes and losses."""

from random import Random

from kits.air import Air
from kits.oracle import Broken
from kits.world import KEY, SCHEMES


def random_air(seed, **fixed):
    rng = Random(f"air {seed}")
    radio, step = rng.choice(
        [("lora:sf=7", 0.2), ("lora:sf=10", 1), ("lora:sf=12", 4), ("bitrate:9600", 0.1)]
    )
    options = {
        "airtime": radio,
        "scheme": rng.choice(["adaptive", *SCHEMES]),
        "b": rng.choice([2, 3, 3, 4]),
        "sensors": rng.choice([1, 1, 2, 3]),
        "key": rng.choice([None, KEY]),
        "interval": rng.choice([None, None, 10 * step, 10 * step, 200 * step, step / 10]),
        "deadline": rng.choice([None, None, 300 * step]),
        "latency": rng.choice([0, 0, 0.02, 0.3]),
        "carrier_sense": rng.random() < 0.2,
        "disk": rng.choice([0, 0.022, 0.5, 20 * step]),
        "receiving": {"feedback_budget": rng.choice([None, None, 0.07])},
    }
    if rng.random() < 0.5:
        options["window"] = rng.choice([2, 8, 16, 40])
    if options["interval"] and rng.random() < 0.2:
        options |= {"compact": True, "symbol_size": 4}
        if options["sensors"] > 1 or options["carrier_sense"]:  # only a key tells compact senders apart
            options["key"] = KEY
    if options["interval"] != step / 10 and rng.random() < 0.5:
        options |= {"duty_cycle": 0.1, "duty_period": 1000 * step}
    if options["sensors"] > 1 and rng.random() < 0.5:
        options["ids"] = rng.sample(range(8), options["sensors"])
    air = Air(seed, **options | fixed)
    air.step = step
    return air


def strike(air):
    """One fault, or a change in the weather."""
    rng, end = air.rng, air.rng.choice(air.ends)
    while_ = air.step * rng.choice([0, 0.3, 20, 2000])
    match rng.randrange(6):
        case 0 | 1:
            air.restart(end, while_, cleanly=rng.random() < 0.5)
            air.totals["sender restarts" if end is not air.gateway else "receiver restarts"] += 1
        case 2:
            end.disk = air.step * rng.choice([0, 0.1, 3, 100])
        case 3:
            air.wait(while_)
        case _:
            air.loss = rng.choice([0, 0, 0.05, 0.2, 0.5])


def endure_air(air, messages, spell=60):
    """Send about `messages` with a fault about every `spell` of them. All sensors see the same events."""
    rng, config = air.rng, air.sensor.config
    while messages > 0:
        size = config.symbol_size or rng.choice([0, 4, 4, 4, 30, 200])
        gap = rng.choice([0, 1, 1, 1.1, 3]) * (config.interval or 10 * air.step)
        burst = rng.randint(1, 2 * spell)
        for _ in range(-(-burst // len(air.sensors))):
            for sensor in air.sensors:
                sensor.send(rng.randbytes(size))
            air.wait(gap)
            messages -= len(air.sensors)
        air.drain()
        strike(air)
        air.totals["faults"] += 1
    air.settle()


def air_episode(seed, messages):
    air = random_air(seed, history=False)
    endure_air(air, messages)
    totals = air.totals
    if totals.pop("queued"):
        raise Broken("a frame waited in its modem")
    totals["messages on the radio"] = totals["messages"]
    return totals
