"""The parts of the benchmark: which cases each needs, and the tables and verdicts that it makes of them.

A part is a function of `get`, where `get(measurement, rounds, **arguments)` gives a case's medians.
"""

PEERS = ("bare", "kcp", "aioquic", "aiocoap")
SCHEMES = ("adaptive", "selective", "windowed", "repetition", "blind", "none")
PIPELINED = 16


def table(title, header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return f"### {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def at_least(name, value, limit):
    return name, f"{value:.2f}", f"≥ {limit:g}", value >= limit


def at_most(name, value, limit):
    return name, f"{value:.2f}", f"≤ {limit:.3g}", value <= limit


def headline(get, stack, lossy=False):
    return get("rate", 5, stack=stack, size=8, flight=1, lossy=lossy, seconds=0.6)


def rates(get):
    """The targets for messages per CPU-second."""
    cases = [(stack, False) for stack in (*PEERS, "aioquic-unacked", "adaptive", "adaptive+key")]
    cases += [("selective", True), ("adaptive", True)]
    got = {case: headline(get, *case) for case in cases}
    quic, kcp = got["aioquic", False]["rate"], got["kcp", False]["rate"]
    rows = [
        [
            stack + ", lossy" * lossy,
            f"{each['rate']:,.0f}",
            f"{each['rate'] / quic:.2f}",
            f"{each['rate'] / kcp:.2f}",
            f"{each['bytes_out']:.1f}",
            f"{each['bytes_back']:.1f}",
        ]
        for (stack, lossy), each in got.items()
    ]
    header = ["Stack", "Messages per CPU-second", "× aioquic", "× kcp", "Bytes out", "Bytes back"]
    return table("8-byte messages, one in flight", header, rows), [
        at_least(f"{stack}{', lossy' * lossy} ÷ clean aioquic", got[stack, lossy]["rate"] / quic, limit)
        for (stack, lossy), limit in zip(cases[-4:], (2, 1.5, 1.5, 0.75), strict=True)
    ]


def grid(get):
    """Every stack, size, number in flight and link."""
    shapes = [(size, flight) for size in (8, 256) for flight in (1, PIPELINED)]
    header = ["Stack", *[f"{size} B, {flight} in flight" for size, flight in shapes]]

    def cell(stack, size, flight, lossy):
        got = get("rate", 3, stack=stack, size=size, flight=flight, lossy=lossy, seconds=0.15)
        return f"{got['rate']:,.0f}" + f" ({min(got['delivered'], 1):.0%})" * lossy

    titles = "Messages per CPU-second, clean", "Messages per CPU-second, lossy (and the share delivered)"
    tables = [
        table(title, header, [[s, *[cell(s, *shape, lossy) for shape in shapes]] for s in (*PEERS, *SCHEMES)])
        for lossy, title in zip((False, True), titles, strict=True)
    ]
    return "\n\n".join(tables), []


def latency(get):
    """One-way delay on a clean link."""
    got = {stack: get("latency", 9, stack=stack)["us"] for stack in (*PEERS, "adaptive", "adaptive+key")}
    added = {stack: us - got["bare"] for stack, us in got.items()}
    rows = [[stack, f"{us:.0f}", f"{added[stack]:.0f}"] for stack, us in got.items()]
    return table("Median latency", ["Stack", "µs", "µs added to bare"], rows), [
        at_most("Added latency, µs (the limit is aioquic's)", added["adaptive"], added["aioquic"])
    ]


def senders(get):
    """10,000 senders at one receiver, and 100 that offer it as many packets a second."""
    many = get("gateway", 1)
    few = get("gateway", 1, senders=100, interval=0.02, ticks=400, full=False)
    rows = [
        ["Receiver's µs per packet, 10,000 senders every 2 s", f"{many['us_per_packet']:.1f}"],
        ["Receiver's µs per packet, 100 senders every 20 ms", f"{few['us_per_packet']:.1f}"],
        ["Messages judged", f"{many['judged']:,.0f}"],
        ["DFR", f"{many['failed'] / many['judged']:.2e} ({many['failed']:.0f})"],
        ["DFR in the simulator", f"{many['predicted'] / many['judged']:.2e} ({many['predicted']:.0f})"],
        ["Packets that the receiver did not take", f"{many['unread']:,.0f}"],
    ]
    gap = abs(many["failed"] - many["predicted"]) / max(many["standard_error"], 1)
    return table("One receiver (adaptive, b=2, 20% loss, FRP 0.02)", ["Figure", "Value"], rows), [
        at_most(
            "10,000 senders: seconds that the load ran late (if missed, the DFR is void)", many["lag"], 1
        ),
        at_most("10,000 senders: DFR less the simulator's, in standard errors", gap, 3),
        at_most("10,000 senders: messages delivered twice", many["repeated"], 0),
        at_most("kB for each sender", many["bytes_per_sender"] / 1000, 10),
        at_most("Cost per packet, 10,000 ÷ 100 senders", many["us_per_packet"] / few["us_per_packet"], 1.5),
        at_most("10,000 idle senders: % of a core at the receiver", 100 * many["idle_receiver"], 0.1),
        at_most("10,000 idle senders: % of a core in the senders", 100 * many["idle_senders"], 0.1),
    ]


def scaling(get):
    """Ten times the window, and ten times the message."""
    points = (16, 25), (160, 25), (16, 250)
    got = {
        scheme: [get("cores", 3, scheme=scheme, window=w, size=size)["us_per_packet"] for w, size in points]
        for scheme in SCHEMES[:-1]
    }
    header = ["Scheme", *[f"window {window}, {size} B" for window, size in points]]
    rows = [[scheme, *[f"{us:.1f}" for us in costs]] for scheme, costs in got.items()]
    return table("µs per packet in both cores and codecs, lossy", header, rows), [
        at_most(f"Cost per packet, {name}, worst scheme", max(us[at] / us[0] for us in got.values()), 10)
        for at, name in ((1, "window 160 ÷ 16"), (2, "250 ÷ 25 bytes"))
    ]


def memory(get):
    """Ten times the run length. The smallest Python object has 16 bytes, so flat is less than that."""
    got = {scheme: get("memory", 1, stack=scheme) for scheme in SCHEMES[:2]}
    rows = [
        [scheme, f"{each['early'] / 1e6:.1f}", f"{each['late'] / 1e6:.1f}"] for scheme, each in got.items()
    ]
    return table("Resident MB of both ends, lossy", ["Scheme", "10,000 messages", "100,000"], rows), [
        at_most(f"Bytes of growth for each further message, {scheme}", each["per_message"], 8)
        for scheme, each in got.items()
    ]


def simulator(get):
    """The simulator against the network path: in the same scenario, and at its cheapest, with no ticks."""
    rows, targets = [], []
    for scheme in SCHEMES[:2]:
        cases = (
            get("simulator", 5, scheme=scheme),
            get("periodic", 5, scheme=scheme),
            headline(get, scheme, True),
        )
        sim, same, cheapest = (case["us_per_packet"] for case in cases)
        rows.append([scheme, f"{sim:.1f}", f"{same:.1f}", f"{cheapest:.1f}"])
        targets.append(at_most(f"Simulator ÷ network path, {scheme}, same scenario", sim / same, 1 / 3))
        targets.append(at_most(f"Simulator ÷ network path, {scheme}, no interval", sim / cheapest, 1 / 3))
    header = ["Scheme", "Simulator", "Network, same scenario", "Network, no interval"]
    return table("µs per packet, lossy", header, rows), targets


def imports(get):
    """What importing the library loads."""
    return "", [at_most("typer, rich or extras loaded by `import alc_proto`", get("imports", 1)["heavy"], 0)]


PARTS = {part.__name__: part for part in (rates, grid, latency, senders, scaling, memory, simulator, imports)}
