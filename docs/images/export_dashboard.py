"""Runs the demo over real sockets and saves one of its frames: python docs/images/export_dashboard.py"""

import asyncio
import io
import sys
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme
from rich.text import Text

from alc_proto.cli.commands.demo import configs
from alc_proto.cli.dashboard.lines import crop
from alc_proto.cli.dashboard.story import Fate
from alc_proto.cli.demo.sensor import open_trial
from alc_proto.cli.demo.sensor_view import TrialView

WIDTH, HEIGHT = 84, 26
MESSAGES, SHOWN_FROM = 60, 46
SETTINGS = {
    "channel": "bernoulli:0.3",
    "frp": 0.5,
    "seed": 7,
    "interval": 0.175,
    "airtime": "bitrate:50000",
    "duty_cycle": "5%",
    "duty_period": "20s",
}
THEME = TerminalTheme(
    (24, 26, 32),
    (220, 223, 228),
    [
        (24, 26, 32),
        (240, 100, 110),
        (130, 200, 120),
        (235, 195, 100),
        (100, 160, 240),
        (200, 130, 230),
        (80, 205, 225),
        (220, 223, 228),
    ],
)
# Rich's own template fetches a font.
TEMPLATE = """\
<svg viewBox="0 0 {width} {height}" xmlns="http://www.w3.org/2000/svg">
<style>
.{unique_id}-matrix {{ font-family: "DejaVu Sans Mono", Menlo, Consolas, monospace;
  font-size: {char_height}px }}
.{unique_id}-title {{ font-family: sans-serif; font-size: 18px }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})">
{backgrounds}
<g class="{unique_id}-matrix">{matrix}</g>
</g>
</svg>
"""


async def frame():
    """The first frame, late in the run, with a message pending."""
    stop = asyncio.Event()
    async with open_trial(*configs(SETTINGS)) as trial:
        running = asyncio.create_task(trial.run(MESSAGES, stop))
        counts = trial.story.counts
        while not (running.done() or (sum(counts) >= SHOWN_FROM and counts[Fate.PENDING])):
            await asyncio.sleep(0.05)
        lines = TrialView([trial], MESSAGES).frame(WIDTH, HEIGHT)
        stop.set()
        await running
    return lines


if __name__ == "__main__":
    console = Console(file=io.StringIO(), record=True, width=WIDTH, color_system="truecolor")
    for line in asyncio.run(frame()):
        console.print(Text.assemble(*crop(line, WIDTH)), no_wrap=True)
    target = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboard.svg")
    console.save_svg(str(target), title="alc demo", theme=THEME, code_format=TEMPLATE, unique_id="alc")
