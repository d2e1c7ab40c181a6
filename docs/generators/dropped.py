"""The reasons for dropping a datagram, from their enums."""

from alc_proto.drops import ROUTINE, At, Drop, ProxyDrop
from generators import table

PAGE = """\
# Dropped datagrams

When a datagram arrives and cannot be used, it is dropped and counted under a reason. This page says what each
reason means and what to do about it. [Troubleshooting](../guides/troubleshooting.md) starts from symptoms
instead, and the [glossary](glossary.md) defines the terms.

The counts appear in `stats.dropped`, in a command's summary, on the dashboard and in the metrics. They do not
include messages that a sender gives up before sending them, which it counts in `stats.unsent`.

## At a sender, receiver, connection or tunnel

Each reason is logged at most once a minute. The reasons that are normal on a lossy or shared link are logged
at debug level, and the others as warnings. A LoRaWAN receiver also has the reasons of a receiver, and a
tunnel also has those of a connection.

{endpoints}

[What a receiver does](receiver.md) lists a receiver's checks in order, and [the protocol](protocol.md) lists
a sender's.

## At the proxy

The proxy counts the datagrams that its channel model or `frp` loses at random as lost, and not as dropped.
The first three reasons below come from the link that you asked it to emulate, so they are not logged.

{proxy}
"""


def who(at):
    names = {
        "sender": At.SENDER in at,
        "receiver": At.RECEIVER in at,
        "LoRaWAN receiver": At.LORAWAN in at and At.RECEIVER not in at,
        "connection": At.CONNECTION in at,
        "tunnel": At.TUNNEL in at and At.CONNECTION not in at,
    }
    return "any" if at == ~At(0) else ", ".join(name for name, drops in names.items() if drops)


def pages():
    endpoints = table(
        ["Reason", "Dropped by", "Log level", "What it means, and what to do"],
        [
            (f"`{reason}`", who(reason.at), "debug" if reason in ROUTINE else "warning", reason.explanation)
            for reason in sorted(Drop)
        ],
    )
    proxy = table(["Reason", "What it means"], [(f"`{reason}`", reason.explanation) for reason in ProxyDrop])
    return {"reference/dropped.md": PAGE.format(endpoints=endpoints, proxy=proxy)}
