"""`alc wrap-codec`."""

import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import field_option
from alc_proto.cli.plumbing.runtime import say
from alc_proto.coding.schemes import SCHEMES
from alc_proto.config import LAST_FPORT, ReceiverConfig
from alc_proto.errors import ConfigError
from alc_proto.javascript.codec import PayloadCodec
from alc_proto.javascript.wrapper import wrap
from alc_proto.wire.compact import Agreement

THINGS_STACK_BYTES = 40_960
"""The longest payload formatter that The Things Stack accepts."""

_compact_field = partial(field_option, ReceiverConfig, group=Group.COMPACT, has_variable=False)


def wrap_codec(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The JavaScript codec that your server runs today.")
    ],
    fport: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=1,
            max=LAST_FPORT,
            help="The FPort on which the devices send alc's frames, such as 42.",
        ),
    ],
    symbol_size: Annotated[int | None, _compact_field("symbol_size")] = None,
    scheme: Annotated[str | None, _compact_field("scheme")] = None,
    window: Annotated[int | None, _compact_field("window")] = None,
) -> None:
    """Wrap your payload codec, so that a LoRaWAN server can decode alc's frames.

    Example: alc wrap-codec codec.js --fport 42 > wrapped.js

    Install the result in ChirpStack or The Things Stack in place of your codec. It takes the reading out of
    each of alc's frames and passes it to your codec. Other frames reach your codec unchanged. For a second
    FPort, wrap the result again.

    If your devices use the compact profile, give their `--symbol-size`. They must then use no key, because
    the server could not read their packets.
    """
    script = wrap(file, fport, _agreement(symbol_size, scheme, window)).encode()
    sys.stdout.buffer.write(script)  # as UTF-8, whatever the terminal's code page
    if find_spec("quickjs"):
        try:
            PayloadCodec(file)
        except ConfigError as error:  # A server's engine may still take it, so this is only a warning.
            say(f"alc: {error}. Try it on the server before you rely on it")
    if len(script) > THINGS_STACK_BYTES:
        say(
            f"alc: the result has {len(script):,} bytes, and The Things Stack takes at most "
            f"{THINGS_STACK_BYTES:,}. For that server, minify your codec and wrap it again."
        )


def _agreement(symbol_size: int | None, scheme: str | None, window: int | None) -> Agreement | None:
    given = {name: value for name, value in (("scheme", scheme), ("window", window)) if value is not None}
    if symbol_size is None:
        if given:
            raise ConfigError("--scheme and --window apply only to the compact profile: give --symbol-size")
        return None
    # The interval has no part in a packet's layout.
    config = ReceiverConfig.model_validate(
        given | {"compact": True, "symbol_size": symbol_size, "interval": 1}
    )
    return Agreement(SCHEMES[config.scheme].coding, config.window, symbol_size, keyed=False)
