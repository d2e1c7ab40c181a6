"""The page of commands, from the same parts as their `--help`."""

import textwrap
from collections import Counter

import typer

from alc_proto.cli.app import app
from alc_proto.cli.plumbing.help_text import example_in, paragraphs, sections, usage
from generators import table

INTRODUCTION = """\
# Commands

This page lists every `alc` command with its options, as `alc COMMAND --help` does. For units, config
files, variables and exit status, see [Using the command line](command-line.md). The
[glossary](glossary.md) defines the terms. If you are new here, start with the [tutorial](../tutorial.md)."""

SHARED = """\
## Shared options

These options mean the same in each command that lists them as shared."""


def pages():
    root = typer.main.get_command(app)
    commands = dict(walk("alc", root))
    shared = shared_options(commands.values())
    parts = [INTRODUCTION, overview(root)]
    for name, command in commands.items():
        parts += describe(name, command, shared)
    ordered = sorted(shared, key=lambda row: flag(row).lstrip("-"))
    parts += [SHARED, table(["Option", "Meaning"], map(cells, ordered))]
    return {"reference/cli.md": "\n\n".join(parts) + "\n"}


def walk(prefix, group):
    """The commands below a group, in the order of its help."""
    for rows in sections(group).values():
        for name in (row.term for row in rows if row.term in group.commands):
            command = group.commands[name]
            yield f"{prefix} {name}", command
            if hasattr(command, "commands"):
                yield from walk(f"{prefix} {name}", command)


def overview(root):
    rows = [
        ["" if index else heading, f"[`alc {row.term}`](#alc-{row.term})", row.text]
        for heading, listed in sections(root).items()
        for index, row in enumerate(listed)
        if row.term in root.commands
    ]
    return table(["Task", "Command", "What it does"], rows)


def shared_options(commands):
    """The rows that several commands have. Where a flag has more than one such row, the commonest counts."""
    uses = Counter(row for each in commands for rows in sections(each).values() for row in rows)
    by_flag = {}
    for row, count in uses.most_common():
        if count > 1 and row.term.startswith("-"):
            by_flag.setdefault(flag(row), row)
    return set(by_flag.values())


def describe(name, command, shared):
    yield f"{'#' * (name.count(' ') + 1)} {name}"
    texts = paragraphs(command)
    summary, *details = (text for text in texts if not example_in(text))
    yield f"{summary}\n\n```text\n{usage(name, command)}\n```"
    yield from map(wrapped, details)
    if hasattr(command, "commands"):
        return
    yield "\n".join(["For example:\n\n```sh", *filter(None, map(example_in, texts)), "```"])
    rows = []
    for group, listed in sections(command).items():
        own = [cells(row) for row in listed if row not in shared]
        if flags := ", ".join(f"`{flag(row)}`" for row in listed if row in shared):
            own.append([flags, "See [shared options](#shared-options)."])
        rows += [["" if index else group, *row] for index, row in enumerate(own)]
    if rows:
        yield table(["Group", "Option", "Meaning"], rows)


def flag(row):
    return row.term.split()[0].replace("[no-]", "")


def cells(row):
    default = f"`{row.default}`" if " " not in row.default else row.default
    note = " Required." if row.is_required else f" Default: {default}." * bool(row.default)
    return [f"`{row.term}`", row.text + note]


def wrapped(text):
    return textwrap.fill(text, 120, break_long_words=False, break_on_hyphens=False)
