"""The parts of the benchmark: which cases each needs, and the tables that it makes of them.

A part is a function of `get`, where `get(measurement, rounds, **arguments)` gives a case's medians.
It returns Markdown.
"""

from support.tables import table

PEERS = ("bare", "kcp", "aioquic", "aiocoap")
SCHEMES = ("adaptive", "selective", "windowed", "repetition", "blind", "none")
PIPELINED = 16


def headline(get, stack, lossy=False):
    return get("rate", 5, stack=stack, size=8, flight=1, lossy=lossy, seconds=0.6)


def rates(get):
    """Messages per CPU-second, beside the peers."""
    cases = [(stack, False) for stack in (*PEERS, "aioquic-unacked", "adaptive", "adaptive+key")]
    cases += [("selective", True), ("adaptive", True)]
    got = {case: headline(get, *case) for case in cases}
    yardsticks = [got[stack, False]["rate"] for stack in ("aioquic", "aioquic-unacked", "kcp")]
    rows = [
        [
            stack + ", lossy" * lossy,
            f"{each['rate']:,.0f}",
            *[f"{each['rate'] / rate:.2f}" for rate in yardsticks],
            f"{each['bytes_out']:.1f}",
            f"{each['bytes_back']:.1f}",
        ]
        for (stack, lossy), each in got.items()
    ]
    ratios = "× aioquic", "× aioquic unanswered", "× kcp"
    header = ["Stack", "Messages per CPU-second", *ratios, "Bytes out", "Bytes back"]
    return table("8-byte messages, one in flight", header, rows)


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
    return "\n\n".join(tables)


def latency(get):
    """One-way delay on a clean link."""
    got = {stack: get("latency", 9, stack=stack)["us"] for stack in (*PEERS, "adaptive", "adaptive+key")}
    added = {stack: us - got["bare"] for stack, us in got.items()}
    rows = [[stack, f"{us:.0f}", f"{added[stack]:.0f}"] for stack, us in got.items()]
    return table("Median latency", ["Stack", "µs", "µs added to bare"], rows)


def senders(get):
    """10,000 senders at one receiver, and 100 that offer it as many packets a second."""
    many = get("gateway", 1)
    few = get("gateway", 1, senders=100, interval=0.02, ticks=400, full=False)
    gap = abs(many["failed"] - many["predicted"]) / max(many["standard_error"], 1)
    rows = [
        ["Receiver's µs per packet, 10,000 senders every 2 s", f"{many['us_per_packet']:.1f}"],
        ["Receiver's µs per packet, 100 senders every 20 ms", f"{few['us_per_packet']:.1f}"],
        ["Cost per packet, 10,000 ÷ 100 senders", f"{many['us_per_packet'] / few['us_per_packet']:.2f}"],
        ["kB for each sender", f"{many['bytes_per_sender'] / 1000:.2f}"],
        ["Messages judged", f"{many['judged']:,.0f}"],
        ["DFR", f"{many['failed'] / many['judged']:.2e} ({many['failed']:.0f})"],
        ["DFR in the simulator", f"{many['predicted'] / many['judged']:.2e} ({many['predicted']:.0f})"],
        ["Their difference, in standard errors", f"{gap:.2f}"],
        ["Seconds that the load ran late (beyond 1, the DFR is void)", f"{many['lag']:.2f}"],
        ["Packets that the receiver did not take", f"{many['unread']:,.0f}"],
        ["Messages delivered twice", f"{many['repeated']:,.0f}"],
        ["10,000 idle senders: share of a core at the receiver", f"{many['idle_receiver']:.2%}"],
        ["10,000 idle senders: share of a core in the senders", f"{many['idle_senders']:.2%}"],
    ]
    return table("One receiver (adaptive, b=2, 20% loss, FRP 0.02)", ["Figure", "Value"], rows)


def scaling(get):
    """Ten times the window, and ten times the message."""
    points = (16, 25), (160, 25), (16, 250)
    got = {
        scheme: [get("cores", 3, scheme=scheme, window=w, size=size)["us_per_packet"] for w, size in points]
        for scheme in SCHEMES[:-1]
    }
    header = ["Scheme", *[f"window {window}, {size} B" for window, size in points]]
    rows = [
        [scheme, f"{base:.1f}", *[f"{us:.1f} (× {us / base:.1f})" for us in larger]]
        for scheme, (base, *larger) in got.items()
    ]
    return table("µs per packet in both cores and codecs, lossy", header, rows)


def memory(get):
    """Ten times the run length. The smallest Python object has 16 bytes, so flat is less than that."""
    got = {scheme: get("memory", 1, stack=scheme) for scheme in SCHEMES[:2]}
    rows = [
        [scheme, f"{each['early'] / 1e6:.1f}", f"{each['late'] / 1e6:.1f}", f"{each['per_message']:.1f}"]
        for scheme, each in got.items()
    ]
    header = ["Scheme", "10,000 messages", "100,000", "Bytes for each further message"]
    return table("Resident MB of both ends, lossy", header, rows)


def simulator(get):
    """The simulator against the network path: in the same scenario, and at its cheapest, with no ticks."""
    rows = []
    for scheme in SCHEMES[:2]:
        cases = (
            get("simulator", 5, scheme=scheme),
            get("periodic", 5, scheme=scheme),
            headline(get, scheme, True),
        )
        sim, *network = (case["us_per_packet"] for case in cases)
        rows.append([scheme, f"{sim:.1f}", *[f"{us:.1f} ({sim / us:.2f})" for us in network]])
    header = ["Scheme", "Simulator", "Network, same scenario", "Network, no interval"]
    return table("µs per packet, lossy (and the simulator's as a share of it)", header, rows)


def imports(get):
    """What importing the library loads."""
    return f"`import alc_proto` loads {get('imports', 1)['heavy']:.0f} of typer, rich and the extras."


def both_trees(get, measurement, rounds, **arguments):
    """A case on the released commit, and on the working tree. Their rounds alternate."""
    return get(measurement, rounds, **arguments, tree="release"), get(measurement, rounds, **arguments)


def ratio(figure, other):
    return f"{figure / other:.2f}" if other else ""


def release_rates(get):
    """Messages per CPU-second, beside the released commit."""
    workloads = {
        "One in flight": ("adaptive", 1, False),
        "One in flight, with a key": ("adaptive+key", 1, False),
        "One in flight, lossy": ("adaptive", 1, True),
        f"Pipelined, {PIPELINED} in flight": ("adaptive", PIPELINED, False),
        "Pipelined, with a key": ("adaptive+key", PIPELINED, False),
        "Pipelined, lossy": ("adaptive", PIPELINED, True),
    }
    rates, checks = [], []
    for name, (stack, flight, lossy) in workloads.items():
        got = get("turns", 1, stack=stack, flight=flight, lossy=lossy)
        old, new, quic = (got[f"{player} rate"] for player in ("release", "now", "aioquic"))
        against_quic = f"{quic:,.0f}", ratio(old, quic), ratio(new, quic)
        rates.append([name, f"{old:,.0f}", f"{new:,.0f}", ratio(new, old), *against_quic])
        forms = {"per_second": ",.0f", "delivered": ".1%", "bytes_out": ".1f", "answers": ".2f"}
        changes = [
            f"{got[f'release {key}']:{form}} → {got[f'now {key}']:{form}}" for key, form in forms.items()
        ]
        checks.append([name, *changes])
    quic_header = "aioquic unanswered, clean", "Release ÷ aioquic", "Now ÷ aioquic"
    rates_header = ["8-byte messages", "Release", "Now", "Now ÷ release", *quic_header]
    checks_header = ["Release → now", "Messages a second", "Delivered", "Bytes out", "Answers a message"]
    return "\n\n".join(
        [
            table("Messages per CPU-second, beside the release", rates_header, rates),
            table("What those runs did", checks_header, checks),
        ]
    )


def release_costs(get):
    """Latency and the simulator, beside the released commit."""
    quic = f"{get('latency', 9, stack='aioquic-unacked')['us']:.0f}"
    rows = []
    for stack in ("adaptive", "adaptive+key"):
        old, new = (each["us"] for each in both_trees(get, "latency", 9, stack=stack))
        rows.append([f"Median latency, {stack}", f"{old:.0f}", f"{new:.0f}", ratio(new, old), quic])
    for scheme in SCHEMES[:2]:
        old, new = (each["us_per_packet"] for each in both_trees(get, "simulator", 5, scheme=scheme))
        rows.append([f"A simulated packet, {scheme}", f"{old:.1f}", f"{new:.1f}", ratio(new, old), ""])
    header = ["µs", "Release", "Now", "Now ÷ release", "aioquic unanswered"]
    return table("Latency and the simulator, beside the release", header, rows)


def release_senders(get):
    """10,000 senders at one receiver, beside the released commit."""
    old, new = both_trees(get, "gateway", 1)
    figures = {
        "us_per_packet": ("Receiver's µs per packet", ".1f"),
        "bytes_per_sender": ("Bytes for each sender", ",.0f"),
        "failed": (f"Messages that failed, of {new['judged']:,.0f}", ",.0f"),
        "unread": ("Packets that the receiver did not take", ",.0f"),
        "lag": ("Seconds that the load ran late (beyond 1, the failures are void)", ".2f"),
    }
    rows = [
        [name, format(old[key], form), format(new[key], form), ratio(new[key], old[key])]
        for key, (name, form) in figures.items()
    ]
    return table("10,000 senders, beside the release", ["Figure", "Release", "Now", "Now ÷ release"], rows)


PARTS = {part.__name__: part for part in (rates, grid, latency, senders, scaling, memory, simulator, imports)}
RELEASE_PARTS = {part.__name__: part for part in (release_rates, release_costs, release_senders)}
PARTS |= RELEASE_PARTS
