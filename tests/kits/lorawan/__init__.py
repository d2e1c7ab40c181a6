"""A LoRaWAN network on a virtual clock, in front of a real broker and a real gateway.

    device.py       what runs on a sensor, behind four calls
    node.py         a sensor with its LoRaWAN stack and its link, and what goes wrong with them
    server.py       what both network servers do: sessions, the downlink queue, class A windows
    chirpstack.py   ChirpStack's topics and messages
    things.py       The Things Stack's
    limiter.py      its limit on the rate of downlinks
    bus.py          the server's connection to the broker
    core.py         a receiver's core alone, without a broker
    gateways.py     what is tested: `listen`, or `alc receive`
    fleet.py        runs all of those in lock-step
    oracle.py       judges the result
    records.py      the node, oracle and fleet of the records profile
    record_cell.py  one device of that profile and a receiver's core, with no server between

The servers are stand-ins, written from the real ones' documentation and source, and held to their events.
"""
