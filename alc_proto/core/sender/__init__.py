"""The sender, without I/O or a clock. docs/protocol.md defines the words used here.

Theory of operation
-------------------
An accepted message gets the next number and is *open* until feedback confirms it or its deadline passes.
While it is *live*, repairs may cover it. Every packet is sent for one of three reasons:

    MESSAGE   a new message waits, and its tick has come if there is an interval
    OVERFLOW  repairs that were chosen for the last packet did not fit in it
    TAIL      no message waits, live ones are unconfirmed, and feedback has had its time

`SenderCore.next_packet` takes five steps, and each question has one owner:

    1. What has run out of time?              outbox.py
    2. Is a packet due, and why?              schedule.py, by the times in clocks.py
    3. What goes in it?                       composer.py asks the scheme; packer.py makes it fit
    4. Does the transmitter allow it?         gate.py sheds repairs, or holds the packet back
    5. Remember it for feedback to name.      history.py

`SenderCore.on_feedback` takes three:

    1. Which packet does it name?             history.py
    2. What does it teach?                    the scheme and the clock learn from a receiver's newest
    3. What does it confirm?                  confirming.py; with several receivers, audience.py

start.py says where a run's numbers begin. The counters in `stats` only report: no decision reads them.
Code that runs for every packet compares in place of calling `min` and `max`, which take five times as long.
"""

from alc_proto.core.sender.machine import SenderCore

__all__ = ["SenderCore"]
