"""Seeded episodes: a random configuration, random traffic and random faults."""

from random import Random

from kits.oracle import Broken, footprint
from kits.world import KEY, SCHEMES, World

_RATE = 100_000  # bits a second
_WOBBLE = 3000  # references that come and go in the log of packets and the airtime accounts


def random_world(seed, world_class=World, **fixed):
    """`fixed` options take the place of random ones."""
    rng = Random(f"world {seed}")
    options = {
        "scheme": rng.choice(SCHEMES),
        "window": rng.choice([1, 2, 3, 8, 16, 16, 16, 17, 64, 256, rng.randint(1, 256)]),
        "b": rng.choice([1, 2, 2, 3, 3, 3, 4, 16, rng.randint(1, 16)]),
        "interval": rng.choice([None, None, 0.01, 1.0, 60.0]),
        "compact": rng.random() < 0.25,
        "key": rng.choice([None, None, KEY]),
        "tag_size": rng.choice([4, 8, 16]),
        "mtu": rng.choice([64, 300, 1200]),
        "tail": rng.choice([0, 3, 32, 32, 255]),
        "receivers": rng.choice([1, 1, 1, 1, 1, 2, 3]),
        "sender_id": rng.choice([0, 254, 255, 65535]),
    } | fixed
    if options["window"] > 64:
        options["mtu"] = max(options["mtu"], 300)
    if options["compact"]:
        options["interval"] = options["interval"] or 1.0
        options["symbol_size"] = rng.choice([1, 4, 20])
    elif options["interval"] is None and rng.random() < 0.6:
        options.pop("window")  # so that it grows
    step = options["interval"] or 0.02
    if rng.random() < 0.3:
        options["deadline"] = step * rng.choice([1, 5, 20, 200])

    receiving = {
        "queue_size": rng.choice([1, 20, 1024]),
        "feedback_budget": rng.choice([None, None, 0.07, 0.5]),
    }
    if rng.random() < 0.3:
        del receiving["queue_size"]  # so that it stretches
    if rng.random() < 0.3:
        receiving["interval"] = options["interval"]
    if options["receivers"] > 1:
        receiving["max_senders"] = 1000
    for end, bytes_a_step in (options, rng.choice([70, 150])), (receiving, rng.choice([3, 30])):
        if rng.random() < 0.2:
            end["airtime"], end["link_overhead"] = (
                f"bitrate:{_RATE / step}{rng.choice(['', ',duplex'])}",
                rng.choice([0, 13]),
            )
            end["duty_cycle"], end["duty_period"] = 8 * bytes_a_step / _RATE, step * rng.choice([40, 100])

    bare = options["compact"] and not options["key"]
    needs_state = "duty_cycle" in options | receiving or (options["compact"] and not bare)
    options.setdefault("state", needs_state or rng.random() < 0.5)
    first = rng.choice([None, (1 << 20) - 50, (1 << 52) - 50])
    world = world_class(seed, receiving=receiving, first=first, **options)
    change_weather(world)
    return world


def is_bare(world):
    """Compact without a key, where promise 1 depends on a steady address and on bounded delay."""
    return world.config.compact and world.config.key is None


def change_weather(world):
    rng, step = world.rng, world.config.interval or 0.02
    delays, latenesses = ([0, 0.1, 0.4], [0.5, 1.0]) if is_bare(world) else ([0, 0.1, 0.1, 4], [0.5, 5, 100])
    for station in world.stations:
        for path, losses in (station.forward, [0, 0.05, 0.2, 0.5]), (station.back, [0, 0, 0.2, 0.5, 0.9, 1]):
            path.loss = rng.choice(losses)
            path.delay, path.lateness = step * rng.choice(delays), step * rng.choice(latenesses)
            path.duplicate, path.late = rng.choice([0, 0, 0.1]), rng.choice([0, 0, 0.2])


def catch_up(world):
    """Consumers that had stalled take what waits for them."""
    for station in world.stations:
        station.consuming = True
        if station.core:
            station.core.messages.clear()


def strike(world, restarts):
    """One fault, or a change in the weather."""
    rng, config = world.rng, world.config
    step = config.interval or 0.02
    catch_up(world)
    while_ = step * rng.choice([0, 0.3, 3, config.window + 2, 300])
    match rng.randrange(0 if restarts else 2, 11):
        case 0:
            world.restart_sender(while_)
            world.totals["sender restarts"] += 1
        case 1:
            world.restart_receiver(while_, rng.choice(world.stations))
            world.totals["receiver restarts"] += 1
        case 2:
            world.suspend_sender(while_)
        case 3 if world.state or not is_bare(world):
            world.suspend_receiver(while_)
        case 4:
            rng.choice(world.stations).forward.lose_next = rng.choice([1, config.window + 1, 40])
        case 5 if not is_bare(world):
            world.address = rng.randrange(4)
        case 6:
            rng.choice(world.stations).consuming = False
        case 7:
            world.wait(while_)
        case _:
            change_weather(world)


def endure(world, messages, spell=30, restarts=True, large=0.3):
    """Send `messages` with a fault about every `spell` of them; a share `large` of spells has long ones."""
    rng, config = world.rng, world.config
    step = config.interval or 0.02
    while messages:
        most = world.sender.max_message
        sizes = [min(8, most)]
        if config.compact:
            sizes = [most]
        elif rng.random() < large:
            sizes = rng.choice([[0], [most], [0, 1, most // 2, most], range(most + 1)])
        gap = step * rng.choice([0, 0, 1, 1, 1, 1.1, 3] if spell < 100 else [0, 1, 1])
        burst = min(messages, rng.randint(1, 2 * spell))
        for _ in range(burst):
            size = rng.choice(sizes)
            world.send(rng.randbytes(size) if rng.random() < 0.9 else bytes(size))
            if gap:
                world.wait(gap)
        messages -= burst
        strike(world, restarts)
        world.totals.update({"messages": burst, "faults": 1})
    world.settle()


def soak_episode(seed, messages, world_class=World):
    """Half with restarts, and then half without, over which the cores must not grow. Returns the counts."""
    rng = Random(f"soak {seed}")
    usual = {
        "window": rng.choice([4, 8, 16, 16]),
        "b": rng.choice([2, 2, 3]),
        "receivers": 1,
        "compact": False,
    }
    world = random_world(seed, world_class, history=False, **({} if seed % 16 == 7 else usual))
    quarter = messages // 4
    endure(world, messages - 3 * quarter, spell=100, large=0.1)
    endure(world, quarter, spell=100, large=0.1)
    sizes = []
    for part in quarter // 2, 2 * quarter - quarter // 2:
        endure(world, part - 1, spell=100, restarts=False, large=0.1)
        if not world.config.interval:  # a burst's packets are remembered for two deadlines, until the next
            world.wait(2 * world.sender.deadline)
        endure(world, 1, restarts=False, large=0)
        catch_up(world)
        sizes.append(footprint(world.sender, *(station.core for station in world.stations)))
    if sizes[1] > sizes[0] + _WOBBLE + 40 * world.config.window * world.config.b:
        raise Broken(f"the cores grew from {sizes[0]} references to {sizes[1]}")
    return world.totals
