"""The layout of `--help`. The manual's page of commands is made from the same parts.

typer's own layout cannot order its groups, and at 80 columns leaves a third of each line for the text.
Help texts are written in Markdown, with backticks around whatever the reader would type.
"""

import inspect
import re
import textwrap
from enum import StrEnum
from typing import Any, NamedTuple

from typer.core import TyperArgument, TyperCommand, TyperGroup

_TEXT_COLUMN = 26
_SHOWN_LAST = ("--dashboard", "--json")
_EXAMPLE = "Example: "
_NO_BREAK = "\N{NO-BREAK SPACE}"


class Group(StrEnum):
    """The headings in a command's help, in the order in which they are shown."""

    ARGUMENTS = "Arguments"
    COMMON = "Common options"
    INPUT = "Input"
    TRAFFIC = "Traffic"
    OUTPUT = "Output"
    LINK = "Link model"
    CONTINUOUS = "Continuous time"
    CODING = "Repairs"
    FEEDBACK = "Feedback"
    CONNECTION = "Connection"
    PACKETS = "Packets and keys"
    LORAWAN = "LoRaWAN"
    RECORDS = "LoRaWAN records"
    COMPACT = "Compact profile"
    LORA = "LoRa modulation"
    RADIO = "Radio and airtime"
    LIMITS = "Limits"
    RUNNING = "Running as a service"
    OTHER = "Other options"


class Row(NamedTuple):
    term: str
    text: str
    default: str = ""
    is_required: bool = False


def usage(name: str, command: Any) -> str:
    if isinstance(command, TyperGroup):
        return f"{name} COMMAND ..."
    needed = [_term(each) for each in command.params if each.required]
    return " ".join([name, *needed, *["[OPTIONS]"] * (len(needed) < len(command.params))])


def paragraphs(command: Any) -> list[str]:
    return [" ".join(each.split()) for each in inspect.cleandoc(command.help or "").split("\n\n")]


def example_in(paragraph: str) -> str | None:
    return paragraph.removeprefix(_EXAMPLE) if paragraph.startswith(_EXAMPLE) else None


def sections(command: Any) -> dict[str, list[Row]]:
    """A command's parameters, or a group's commands, by heading."""
    found: dict[str, list[Row]] = {group: [] for group in Group}
    for parameter in command.params:
        is_argument = isinstance(parameter, TyperArgument)
        text = " ".join((parameter.help or "").split())
        row = Row(_term(parameter), text, _default(parameter), parameter.required and not is_argument)
        found[Group.ARGUMENTS if is_argument else parameter.rich_help_panel or Group.COMMON].append(row)
    found[Group.COMMON].sort(key=lambda row: row.term in _SHOWN_LAST)
    return _commands(command) | {heading: rows for heading, rows in found.items() if rows}


def _commands(command: Any) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for name, member in getattr(command, "commands", {}).items():
        found.setdefault(member.rich_help_panel or "Commands", []).append(Row(name, paragraphs(member)[0]))
    return found


def _term(parameter: Any) -> str:
    if isinstance(parameter, TyperArgument):
        return str(parameter.metavar)
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.secondary_opts == [f"--no-{parameter.opts[0][2:]}"]:
        flags = f"--[no-]{parameter.opts[0][2:]}"
    return flags if parameter.is_flag else f"{flags} {parameter.metavar}"


def _default(parameter: Any) -> str:
    """Never a value from a config file, which may be a secret or hold control codes."""
    value = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    return "" if value is None or value is False else "on" if value is True else str(value)


def _screen(name: str, command: Any, width: int) -> str:
    lines = [f"Usage: {usage(name, command)}"]
    for paragraph in paragraphs(command):
        # An example stays on one line, so that it can be copied.
        lines += ["", *([paragraph] if example_in(paragraph) else _wrapped(paragraph, width))]
    listed = sections(command)
    listed.setdefault(Group.OTHER, []).append(Row("-h, --help", "Show this help."))
    longest = max(len(row.term) for rows in listed.values() for row in rows)
    column = min(longest + 4, _TEXT_COLUMN)
    for heading, rows in listed.items():
        lines += ["", f"{heading}:", *(line for row in rows for line in _row_lines(row, column, width))]
    return "\n".join(lines)


def _row_lines(row: Row, column: int, width: int) -> list[str]:
    note = " [required]" if row.is_required else f" [default:{_NO_BREAK}{row.default}]" * bool(row.default)
    term, text = (
        f"  {row.term}  ",
        [" " * column + line for line in _wrapped(row.text + note, width - column)],
    )
    if len(term) > column or not text:
        return [term.rstrip(), *text]
    return [term.ljust(column) + text[0].lstrip(), *text[1:]]


def _wrapped(markdown: str, width: int) -> list[str]:
    """What is in backticks gets quotes if it could pass for prose. No flag or value is split."""
    text = re.sub(
        "`(.*?)`", lambda code: f"'{code[1]}'" if code[1].isalpha() or " " in code[1] else code[1], markdown
    )
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    return [line.replace(_NO_BREAK, " ") for line in lines]


class HelpCommand(TyperCommand):
    def format_help(self, context: Any, formatter: Any) -> None:
        formatter.write(_screen(context.command_path, self, formatter.width))


class HelpGroup(TyperGroup):
    def format_help(self, context: Any, formatter: Any) -> None:
        formatter.write(_screen(context.command_path, self, formatter.width))
