"""Connections, without I/O or a clock: several lanes, both ways, on one path.

Theory of operation
-------------------
A connection's lanes are those of a sender and a receiver (../lane/), and its path is a sender's (../path/).
What such a lane calls a message is here a *symbol*: a bundle of small messages, or a fragment of a large one.

A message goes out in four steps:

    1. It waits, and is cut or bundled.           outbox.py
    2. Has its lane a symbol or a repair due?     outgoing.py
    3. Which frames fill the next datagram?       scheduler.py, within the limits in budget.py
    4. Where does that go, under which header?    session.py

A datagram comes in by four too:

    1. Whose is it, and is it genuine?            endpoints.py
    2. Is it new, and has the peer moved?         session.py
    3. Which symbols does it reveal?              incoming.py
    4. Which messages are whole, and in turn?     inbox.py

connection.py joins these for one peer, and says how a connection ends.
"""
