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
            help="Make a key for the sender with this id alone. By default, a key serves every sender.",
        ),
    ] = None,
) -> None:
    """Print a new key with which to encrypt a link.

    Example: (umask 077; alc keygen > alc.key)

    Copy the file to both ends, and give it to each as `--key-file`.
    """
    print(new_key() if sender_id is None else f"{sender_id} {new_key()}")
