"""`alc keygen`."""

from typing import Annotated

import typer

from alc_proto.wire.keyfile import new_key


def keygen(
    sender_id: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=2**32 - 1,
            help="Make the key this sender's own, as in 7 (default for all).",
        ),
    ] = None,
) -> None:
    """Print a new pre-shared key, as a line for a key file.

    Example: (umask 077; alc keygen > alc.key)
    """
    print(new_key() if sender_id is None else f"{sender_id} {new_key()}")
