"""The Markdown that paths.py prints. `results` has a Result for each (path, size, stack) that ran."""

from support.paths.cell import LATE, MOST_LATE
from support.paths.tunnels import OURS, PEERS
from support.tables import table

BEHIND_BEST_PEER = 0.2  # percentage points


def report(cases, sizes, tunnels, results):
    sections = [paths_table(cases), *[size_table(cases, size, tunnels, results) for size in sizes]]
    sections += [limits_table(name, tunnels, cases, sizes, results) for name in tunnels if name in OURS]
    return "\n\n".join([*sections, *warnings(tunnels, results)])


def percent(value):
    return f"{round(value, 2 if value < 1 else 1):g}"


def paths_table(cases):
    def row(name, case):
        loss = f"{case.loss_out:.0%}, {case.loss_back:.0%}"
        if case.outage:
            loss += f", in outages of {1000 * case.outage:g} ms on average"
        if case.clean_messages:
            loss += f", after {case.clean_messages} clean messages"
        rate = f"{case.rate}" + ", all at once" * (case.burst > 1)
        times = [f"{1000 * seconds:,g} ms" for seconds in (case.round_trip, case.deadline)]
        return [name, loss, *times, rate, f"{case.messages:,}"]

    header = ["Path", "Loss out, back", "Round trip", "Deadline", "Messages a second", "Messages"]
    return table("The paths", header, [row(*each) for each in cases.items()])


def size_table(cases, size, tunnels, results):
    def cell(result):
        if result is None:
            return ""
        doubt = " (?)" * result.ran_late
        return f"{percent(result.missed)} · {result.bytes_out:.0f} · {result.bytes_back:.0f}{doubt}"

    rows = [[path, *[cell(results.get((path, size, stack))) for stack in tunnels]] for path in cases]
    title = f"{size}-byte messages: percent missed · bytes out · bytes back, a message, with IP and UDP"
    return table(title, ["Path", *[tunnel.title for tunnel in tunnels.values()]], rows)


def limits_table(stack, tunnels, cases, sizes, results):
    rows = []
    for path, case in cases.items():
        for size in sizes:
            if ours := results.get((path, size, stack)):
                peers = {name: results[path, size, name] for name in PEERS if (path, size, name) in results}
                rows += [[f"{path}, {size} bytes", *row] for row in against_limits(case, ours, peers)]
    header = ["Path", "Measured", "Limit", "So it is"]
    return table(f"{tunnels[stack].title}, beside the limits", header, rows)


def against_limits(case, ours, peers):
    limit, reason, late = case.most_missed, "no peer was run", ours.ran_late
    if peers:
        name = min(peers, key=lambda name: (peers[name].missed, peers[name].ran_late))
        best = peers[name]
        limit = min(limit, best.missed + BEHIND_BEST_PEER)
        reason = f"the best peer, {PEERS[name].title}, missed {percent(best.missed)}%"
        late |= best.ran_late and best.missed > 0
    yield [
        f"missed {percent(ours.missed)}%",
        f"at most {percent(limit)}% ({reason})",
        standing(ours.missed, limit, late),
    ]
    if case.most_bytes_back:
        yield [
            f"{ours.bytes_back:.1f} bytes a message came back",
            f"at most {case.most_bytes_back:g}",
            standing(ours.bytes_back, case.most_bytes_back, ours.ran_late),
        ]


def standing(value, limit, ran_late):
    words = "within the limit" if value <= limit + 1e-9 else "**over the limit**"
    return words + ", but the run was too late to judge" * ran_late


def warnings(tunnels, results):
    if late := [result for result in results.values() if result.ran_late]:
        yield (
            f"(?) {len(late)} of {len(results)} cells ran too late to judge: the generator or the relay was "
            f"over {1000 * LATE:g} ms behind for more than {MOST_LATE:.1%} of its datagrams, and at worst "
            f"{1000 * max(result.worst_lateness for result in late):.0f} ms. "
            "Run them again on a quieter machine, or with fewer --jobs."
        )
    for (path, size, stack), result in results.items():
        if result.repeated or result.corrupt:
            yield (
                f"{tunnels[stack].title} on {path}, {size} bytes: {result.repeated} messages came out again, "
                f"and {result.corrupt} came out that never went in."
            )
