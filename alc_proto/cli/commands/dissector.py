"""`alc dissector`."""

from importlib.resources import files
from typing import Annotated

import typer


def dissector(
    port: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N",
            min=1,
            max=65535,
            help="A UDP port to decode, as in 7401. Repeat it for several (default 7400).",
        ),
    ] = None,
) -> None:
    """Print a Wireshark dissector for the standard profile and for connections, in Lua.

    Example: alc dissector > alcproto.lua && tshark -X lua_script:alcproto.lua -r capture.pcap

    The ports are also a preference in Wireshark, alcproto.ports.
    """
    script = files("alc_proto.cli.commands").joinpath("dissector.lua").read_text(encoding="utf-8")
    print(script.replace("@PORTS@", ",".join(map(str, port or [7400]))), end="")
