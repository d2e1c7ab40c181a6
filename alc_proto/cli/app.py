"""The commands together, and the one place where an error becomes a line and an exit status."""

import logging
import os
import signal
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer
from pydantic import ValidationError

from alc_proto.cli.airtime import airtime
from alc_proto.cli.keygen import keygen
from alc_proto.cli.proxy import proxy
from alc_proto.cli.receive import receive
from alc_proto.cli.runtime import say
from alc_proto.cli.send import send
from alc_proto.cli.trace import trace
from alc_proto.errors import AlcError, ConfigError

COMMANDS: list[Callable[..., None]] = [
    send,
    receive,
    proxy,
    trace,
    airtime,
    keygen,
]

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in COMMANDS:
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"alc {version('alc-proto')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Get small messages across a lossy link before their deadline.

    Example: alc demo

    Times take seconds or a unit (250ms, 10min, 1h). Shares take 0 to 1 or a percentage (1%).
    """


class _Stderr(logging.Handler):
    """Writes to whatever stderr is now, which a dashboard may have taken over."""

    def emit(self, record: logging.LogRecord) -> None:
        say(f"alc: {record.getMessage()}")


def _explain(error: ValidationError) -> str:
    first = error.errors(include_input=False)[0]
    problem = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not first["loc"]:
        return problem
    name = str(first["loc"][0]).replace("_", "-")
    return f"{'-b' if name == 'b' else '--' + name}: {problem}"


def _fail(problem: str, status: int) -> int:
    say(f"alc: {' '.join(problem.split())}")
    return status


def _dispatch() -> int:
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="alc", standalone_mode=False)
        sys.stdout.flush()
    except typer.TyperException as error:
        return _fail(f"{getattr(error, 'format_message', error.__str__)()} (see --help)", 2)
    except ValidationError as error:
        return _fail(_explain(error), 2)
    except AlcError as error:
        return _fail(str(error), 2 if isinstance(error, ConfigError) else 1)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at exit would complain
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    return status if isinstance(status, int) else 0


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logger = logging.getLogger("alc_proto")
    logger.addHandler(_Stderr())
    logger.setLevel(logging.INFO)
    sys.exit(_dispatch())
