"""The commands together, and the one place where an error becomes a line and an exit status."""

import io
import logging
import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from alc_proto.cli.commands import tunnel
from alc_proto.cli.commands.adr_plugin import adr_plugin
from alc_proto.cli.commands.airtime import airtime
from alc_proto.cli.commands.decode import decode
from alc_proto.cli.commands.demo import demo
from alc_proto.cli.commands.dissector import dissector
from alc_proto.cli.commands.keygen import keygen
from alc_proto.cli.commands.plan import plan
from alc_proto.cli.commands.proxy import proxy
from alc_proto.cli.commands.receive import receive
from alc_proto.cli.commands.reproduce import reproduce
from alc_proto.cli.commands.send import send
from alc_proto.cli.commands.simulate import simulate
from alc_proto.cli.commands.status import status
from alc_proto.cli.commands.trace import trace
from alc_proto.cli.commands.wrap_codec import wrap_codec
from alc_proto.cli.plumbing.help_text import Group, HelpCommand, HelpGroup
from alc_proto.cli.plumbing.options import explain, origin, plainly
from alc_proto.cli.plumbing.runtime import on_stop_signals, say
from alc_proto.errors import AlcError, ConfigError, hide_keys
from alc_proto.net.waiting import NotYetError

_LONGEST_LINE = 2000  # characters; only an error that quotes a huge value is longer

_MESSAGES = "Send and receive"
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    _MESSAGES: (demo, send, receive, keygen),
    "Measure a link and choose settings": (trace, plan, simulate, airtime),
    "Run a LoRaWAN fleet": (status, decode, wrap_codec, adr_plugin),
    "Test and debug": (proxy, dissector, reproduce),
}

app = typer.Typer(
    cls=HelpGroup,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(cls=HelpCommand, rich_help_panel=_heading)(_command)

_tunnel = typer.Typer(cls=HelpGroup, help=tunnel.HELP)
for _command in (tunnel.serve, tunnel.dial):
    _tunnel.command(cls=HelpCommand)(_command)
app.add_typer(_tunnel, name="tunnel", rich_help_panel=_MESSAGES)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"alc {version('alc-proto')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Print the version.",
            rich_help_panel=Group.OTHER,
        ),
    ] = False,
) -> None:
    """Get small messages across a lossy link before their deadline.

    Example: alc demo

    The sender adds repairs to its packets, from which the receiver rebuilds the messages that were lost.

    For a command's options, run `alc COMMAND --help`. Give a TIME in seconds or with a unit (`250ms`,
    `10min`, `1h`), and a SHARE from 0 to 1 or as a percentage (`1%`).
    """


class _Stderr(logging.Handler):
    """Writes to whatever stderr is now, which a dashboard may have taken over."""

    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


def _tell(text: str) -> None:
    """An error or a warning may quote a file or a peer. Its start says where, and its end what to do."""
    text, half = hide_keys(text), _LONGEST_LINE // 2
    if len(text) > _LONGEST_LINE:
        text = f"{text[:half]} ... {text[-half:]}"
    say(f"alc: {text}")


def _fail(problem: str, code: int) -> int:
    _tell(" ".join(problem.split()))
    return code


def _misuse(error: Any) -> str:
    problem = error.format_message() if hasattr(error, "format_message") else str(error)
    problem = plainly(problem)
    context, parameter = getattr(error, "ctx", None), getattr(error, "param", None)
    return problem + (origin(context, parameter.name) if context and parameter else "") + " (see --help)"


def execute(arguments: list[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        needs_help = arguments in ([], ["tunnel"])
        code = app(
            [*arguments, "--help"] if needs_help else arguments, prog_name="alc", standalone_mode=False
        )
        sys.stdout.flush()
    except typer.TyperException as error:
        return _fail(_misuse(error), 2)
    except ValidationError as error:
        return _fail(explain(error), 2)
    except NotYetError as error:
        return _fail(f"{error}. If it may yet come, give --wait 2min", 1)
    except AlcError as error:
        return _fail(str(error), 2 if isinstance(error, ConfigError) else 1)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        return 0
    except SystemExit as error:  # typer and rich both turn a closed pipe into status 1
        if isinstance(error.__context__, BrokenPipeError):
            return 0
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 1)
    return code if isinstance(code, int) else 0


def _prepare_streams() -> None:
    """Fill any that the shell closed, or a socket would get its number. Data still cannot pass them."""
    for name, access in (("stdin", os.O_WRONLY), ("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), "r" if name == "stdin" else "w"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # help and tables have characters that a code page may lack


def _flush_streams() -> None:
    """Discard what cannot be written, or the interpreter would complain and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _interrupt() -> None:
    raise KeyboardInterrupt


def main() -> None:
    on_stop_signals(_interrupt)
    _prepare_streams()
    logger = logging.getLogger("alc_proto")
    logger.addHandler(_Stderr())
    logger.setLevel(logging.INFO)
    code = execute(sys.argv[1:])
    on_stop_signals()
    _flush_streams()
    sys.exit(code)
