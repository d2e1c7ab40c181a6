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
            help="The UDP port to decode. Repeat it for several. In Wireshark, the preference "
            "`alcproto.ports` changes them later.",
            show_default="7400",
        ),
    ] = None,
) -> None:
    """Print a Wireshark dissector for alc's packets.

    Example: alc dissector > alcproto.lua

    Put the file in Wireshark's plugin folder, or load it with `tshark -X lua_script:alcproto.lua`. The names
    of its fields start with `alcproto`, as in the filter `alcproto.frame == "CLOSE"`. To list them all, run
    `tshark -G fields -X lua_script:alcproto.lua`.

    It decodes the standard profile and connections. Of an encrypted packet it shows only the header. It does
    not decode repairs or join fragments, so a message that was lost and then repaired does not appear.
    """
    script = files("alc_proto.cli.commands").joinpath("dissector.lua").read_text(encoding="utf-8")
    print(script.replace("@PORTS@", ",".join(map(str, port or [7400]))), end="")
