"""The receiver, without I/O or a clock. docs/protocol.md defines the words used here.

Theory of operation
-------------------
A receiver keeps a `Run` for each run of each sender. It never asks for anything: it delivers what it can
decode, and its feedback says what it lacks. `ReceiverCore.on_packet` takes five steps, and each question has
one owner:

    1. Which run does the packet belong to?       identity.py; table.py says which runs are remembered
    2. Is it new, overtaken or a duplicate?       arrivals.py
    3. Where do answers go?                       return_path.py
    4. Which messages does it deliver?            inbox.py
    5. Is feedback worth sending?                 answers.py, within the budget in budget.py

Feedback is an ACK for a packet that arrived, or a NACK for a tick that passed without one. timing.py says
when either is due: a fast sender's packets share an ACK. It waits in outgoing.py until the radio is free,
and is dropped there if the transmitter has no airtime for it.

Delivered messages wait for the application in message_queue.py. While that is full, packets are dropped
before step 1. Feedback tells a sender without an interval how much room there is, so that it need not be.
Where the application confirms each message itself, feedback first waits for that in holdback.py.

The counters in `stats` only report: no decision reads them.
"""

from alc_proto.core.receiver.machine import ReceiverCore

__all__ = ["ReceiverCore"]
