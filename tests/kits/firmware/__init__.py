"""Drives the C senders in firmware/.

tools.py     finds and runs compilers
library.py   the host's build of the compact sender as a Python object, which records its calls as a script
drivers.py   that object as a World's sender, as a LoRaWAN fleet's device, and on a simulated link
scripts.py   scripts with every kind of call, good and bad
records.py   the record sender as a Python object, which does the same
twins.py     that object beside a RecordSender, and random calls to both
targets.py   builds and runs the programs in boards/, which play a script, on the host and on emulated boards
"""
