"""The receiver behind a LoRaWAN network server: the compact profile, without a key and without a silence.

The records profile, in `core.records`, shares all but device.py and receiver.py.

Theory of operation
-------------------
The server names each uplink's device, session, frame counter and time, and a link turns its reports into the
events of events.py. `FleetCore` follows them, and `LorawanCore` takes five steps for an uplink:

    1. Is the uplink new, and how many frames went unheard before it?   frames.py
    2. Is its packet of the same run as the device's last?              `Device`, in device.py
    3. Which messages does it deliver?                                  a `ReceiveLane`, as in any receiver
    4. When was each taken?                                             `Timeline`, in device.py
    5. Is it answered?                                                  downlinks.py

Times that belong to a device are the server's, so a backlog is judged as if it had come in time.
"""

from alc_proto.core.lorawan.receiver import LorawanCore

__all__ = ["LorawanCore"]
