"""`alc reproduce`: the figures of the paper's evaluation."""

import csv
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.progress import progress_bar
from alc_proto.cli.plumbing.runtime import say
from alc_proto.config import SchemeName
from alc_proto.errors import ConfigError
from alc_proto.extras import require


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="The folder in which to write the CSV files and plots.")
    ] = Path("figures"),
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Make only this figure: `bernoulli`, `frp`, `gilbert-elliott`, `window`, `xors` or `lora`. "
            "You can repeat it.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Make short runs, which measure failure rates down to about 1%.")
    ] = False,
    until_failures: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="End the run for each point of a figure once this many messages have failed.",
            show_default="200",
            rich_help_panel=Group.TRAFFIC,
        ),
    ] = None,
    messages: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="The most messages to send for each point of a figure.",
            show_default="200000",
            rich_help_panel=Group.TRAFFIC,
        ),
    ] = None,
    adaptive: Annotated[
        bool, typer.Option("--adaptive", help="Also show the adaptive scheme, which is not in the paper.")
    ] = False,
    seed: Annotated[
        int, typer.Option(metavar="N", help="A seed for the random losses.", rich_help_panel=Group.OTHER)
    ] = 0,
    plots: Annotated[
        bool,
        typer.Option(
            help="Draw plots as well as writing CSV files. This needs `alc-proto[plots]`.",
            rich_help_panel=Group.OUTPUT,
        ),
    ] = True,
    force: Annotated[
        bool,
        typer.Option("--force", help="Replace the files of an earlier run.", rich_help_panel=Group.OUTPUT),
    ] = False,
) -> None:
    """Recompute the figures of the paper that alc is based on.

    Example: alc reproduce --quick --out figures

    The paper is "Application-Layer Coding with Intermittent Feedback Under Delay and Duty-Cycle Constraints"
    (arXiv 1910.11700). A full run uses all cores and takes several minutes. The name of each file is printed
    when it has been written.
    """
    from alc_proto.sim.figures import FIGURES, FULL, PAPER_SCHEMES, QUICK, Row, measure

    names = list(dict.fromkeys(figure or FIGURES))
    for name in names:
        if name not in FIGURES:
            raise ConfigError(f"{name!r} is not a figure: choose from {', '.join(FIGURES)}")
    try:
        draw = require("alc_proto.sim.plots", "plots").draw if plots else None
    except ConfigError as error:
        raise ConfigError(f"{error}; or give --no-plots") from None
    _prepare(out, [name + suffix for name in names for suffix in (".csv", ".png")[: 1 + plots]], force)

    effort = QUICK if quick else FULL
    effort = replace(effort, failures=until_failures or effort.failures, most=messages or effort.most)
    schemes: Sequence[SchemeName] = (*PAPER_SCHEMES, "adaptive") if adaptive else PAPER_SCHEMES
    for number, name in enumerate(names, 1):
        title, runs = f"{name} ({number} of {len(names)})", len(FIGURES[name].points) * len(schemes)
        with progress_bar(title, runs) as bar:
            if not bar.visible:
                say(f"{title}: {runs} runs")
            rows = measure(FIGURES[name], schemes, effort, seed, progress=bar.advance)
        with open(out / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(Row._fields)
            writer.writerows(
                [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows
            )
        typer.echo(out / f"{name}.csv")
        if draw:
            draw(FIGURES[name], rows, out / f"{name}.png")
            typer.echo(out / f"{name}.png")


def _prepare(folder: Path, files: list[str], force: bool) -> None:
    """Find out now, and not after a long run, that the results could not be kept."""
    if folder.exists() and not folder.is_dir():
        raise ConfigError(f"{folder} is not a folder: give another --out")
    for file in files:
        if (folder / file).exists() and not force:
            raise ConfigError(f"{folder / file} exists: give another --out, or --force to replace it")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ConfigError(f"{folder} cannot be written to: give another --out")
