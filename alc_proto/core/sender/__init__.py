"""The sender, without I/O or a clock. docs/concepts.md defines the words used here.

Theory of operation
-------------------
A message gets the next number and is *open* until feedback confirms it or its deadline passes. While it is in
the window it is *live*, and repairs may cover it. A source that can wait is made to (`send`). One that cannot
has its messages queued, and the stale ones dropped (`offer`). intake.py numbers both, as flight.py allows.

Every packet is sent for one of these reasons. The last three arise only without an interval.

    MESSAGE    a new message waits, and its time has come: its tick, or the pace that flight.py sets
    OVERFLOW   repairs that were chosen for the last packet did not fit in it
    TAIL       no message waits, live ones are unconfirmed, and feedback has had its time
    SHORTFALL  feedback needs more symbols than the repairs sent since are likely to bring, or is overdue
    RESEND     a message left the window unconfirmed, so no repair can save it; blind, before any feedback
    PROBE      a window that has grown draws no feedback; perhaps the receiver refuses it

A MESSAGE packet has repeat 0. It carries the message unless the scheme *defers* that, to use its slot for one
more repair. The others are repair-only: a resend has a repeat from 128 up, and the rest count up from 1.
The window is 16 unless it was set or has grown.

`SenderCore.next_packet` takes five steps, and each question has one owner:

    1. What has run out of time?          outbox.py, and backlog.py for offered messages
    2. Is a packet due, and why?          schedule.py, by the times in clocks.py, resends.py and probes.py
    3. What goes in it?                   composer.py asks the scheme; packer.py makes it fit
    4. Does the transmitter allow it?     gate.py sheds repairs, or holds the packet back
    5. Remember it for feedback to name.  history.py

The adaptive scheme weighs each repair. pricing.py tells it what that costs, and outlook.py how much time
there is to ask again.

With an airtime model, no packet is due before its *turn*: turns.py knows when the radio is free and an answer
has had its time (exchange.py, lag.py), and how far to move after a packet that drew none (back_off.py and
place.py, or offsets.py).
With a state file, none goes beyond the `Reserve` of numbers and airtime that is already on disk.

`SenderCore.on_feedback` takes four steps:

    1. Which packet does it name?         history.py
    2. Who sent it, and is it news?       audience.py
    3. What does it teach?                flight.py takes its grant, the clock and the scheme the rest
    4. What does it confirm?              confirming.py; resends.py queues what it has given up

start.py says where a run's numbers begin, and explain.py names in the log whatever limits the rate. The
counters in `stats` only report: no decision reads them.

Code that runs for every packet compares in place of calling `min` and `max`, which take five times as long.
"""

from alc_proto.core.sender.machine import SenderCore

__all__ = ["SenderCore"]
