"""The records profile for LoRaWAN: readings of any size and FPort, and a receiver without settings.

A *record* is a reading with its FPort and its time. A *run* is a device's records from one boot without
history to the next. Repair symbols mend scattered loss within a few uplinks. What they miss stays in the
device's history until a downlink asks for it, which is *backfill*.

The device uses only integers and state of a fixed size, apart from its history, so that C can do the same:

    sender.py       what goes into each frame
    history.py      the records that it keeps, and its clock
    allowance.py    its limit on airtime
    saved.py        what it stores across a reboot

The receiver:

    port.py         the steps for an uplink
    stream.py       whether a frame is ours, and of which run
    run.py          which records a frame delivers, and their times
    recovery.py     the decoding of repair symbols
    gaps.py         the records that are lacking
    requests.py     when a downlink is due, and the repair rate that it sets
"""
