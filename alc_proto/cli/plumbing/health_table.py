"""A LoRaWAN fleet's health as text, for `alc status` and the dashboard."""

from collections import Counter
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from alc_proto.cli.plumbing.columns import aligned, column_widths
from alc_proto.core.lorawan.health import Checked, Condition, tally
from alc_proto.gateway.formats import printable
from alc_proto.units import format_age

_HEADER = "device", "state", "heard", "loss", "recovered", "missing", "lost", "not ours", "downlinks"
_NAMES = 2  # So many columns are words, and the rest figures.
_SHORTEST_NAME = 8


def table(devices: Sequence[Checked], now: float, width: int | None = None) -> list[str]:
    """A header, and a line for each device. Names are shortened to fit `width`."""
    names = Counter(each.name for each in devices)
    rows = [_HEADER, *(_row(each, now, names[each.name] > 1) for each in devices)]
    if width is None:
        return aligned(rows, gap=2, left=_NAMES)
    widths = column_widths(rows)
    room = max(width - sum(widths[1:]) - len(widths), _SHORTEST_NAME)
    gap = 2 if sum(widths) + 2 * len(widths) <= width else 1
    return aligned([(_shortened(name, room), *rest) for name, *rest in rows], gap, left=_NAMES)


def attention(devices: Sequence[Checked]) -> str:
    """As in `1 silent, 2 losing, 40 ok`."""
    return ", ".join(f"{count:,} {each.words}" for each, count in tally(devices).items() if count)


def _row(device: Checked, now: float, shares_name: bool) -> tuple[str, ...]:
    health, words = device.health, device.condition.words
    return (
        printable(device.name) + f" {device.dev_eui}" * shares_name,
        words.upper() if device.condition <= Condition.LOSING else words,
        format_age(now - health.heard_at),
        "-" if health.raw_loss is None else f"{health.raw_loss:.0%}",
        *(f"{count:,}" for count in (health.recovered, health.missing, health.lost, health.foreign)),
        f"{health.downlinks_sent:,} of {health.downlinks_asked:,}",
    )


def _shortened(text: str, width: int) -> str:
    if cell_len(text) <= width:
        return text
    end = set_cell_size(text[::-1], width // 2)[::-1]  # Names of one fleet mostly differ at their end.
    return set_cell_size(text, width - width // 2 - 1) + "…" + end
