"""What particular modems say beyond plain KISS. A *body* is a frame's command byte and its data."""

from typing import NamedTuple

NAME_QUERY = b"\xf6TNC:"
"""SetHardware, on port 15. Dire Wolf answers it on any port, where other modems have only their own.

On port 0 the command would be an RNode's radio switch, and would draw an error from MeshCore.
"""

DIRE_WOLF_LONGEST = 2049
"""Bytes of a frame, with its escapes and both FENDs. Dire Wolf cuts a longer one, and transmits the rest."""

_SET_HARDWARE = 0x06


class Fault(NamedTuple):
    """Something amiss at the modem. The text is for the log, and says what to do about it."""

    text: str | None
    lost_frame: bool = True


_BUSY = Fault(
    "the modem was busy and refused a frame: set --airtime to match the radio, or if it does, send less often"
)
_FAILED = Fault("the modem could not transmit a frame: check its radio settings and power supply")

FAULTS = {
    # MeshCore: SetHardware, then Error with TxBusy, or TxDone with failure.
    b"\x06\xf1\x07": _BUSY,
    b"\x06\xf8\x00": _FAILED,
    # RNode: CMD_ERROR and a code. After a timeout it reports the failed frame as well.
    b"\x90\x01": Fault("the modem could not start its radio: check it with rnodeconf", lost_frame=False),
    b"\x90\x02": _FAILED,
    b"\x90\x04": _BUSY,
    b"\x90\x05": Fault("the modem is short of memory: restart it", lost_frame=False),
    b"\x90\x06": Fault("the modem's radio did not respond: check its power supply", lost_frame=False),
}
"""By the body that reports each."""


def names_dire_wolf(body: bytes) -> bool:
    """Whether this is Dire Wolf's answer to `NAME_QUERY`. It is documented with `TNC:`, and sent without."""
    return body[0] & 0xF == _SET_HARDWARE and body[1:].removeprefix(b"TNC:").startswith(b"DIREWOLF")
