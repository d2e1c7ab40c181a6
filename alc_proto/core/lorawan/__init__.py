"""The receiver behind LoRaWAN network servers, for records and the compact profile alike.

Theory of operation
-------------------
A server names each uplink's device, session, frame counter, FPort and time, and a link turns its reports into
the events of events.py. An *application* is a set of devices at one server, and each of its *ports* carries
one profile. A *stream* is what one device sends in one profile. `FleetCore` takes these steps for an uplink:

    1. Is it new, and how many frames went unheard before it?       frames.py
    2. May it be answered?                                          application.py
    3. Which readings does it deliver, and is an answer due?        compact_port.py, or `core.records`
    4. Can the device's budget pay for that answer?                 downlinks.py
    5. What does it show of the device's health?                    health.py

A device has one frame counter, one downlink queue and one budget, whatever ports it uses. Times that belong
to a device are the server's, so a backlog is judged as if it had come in time.
"""
