"""Drives the C sender in firmware/.

tools.py     finds and runs compilers
library.py   the host's build as a Python object, which records its calls as a script
drivers.py   that object as a World's sender, as a LoRaWAN fleet's device, and on a simulated link
scripts.py   scripts with every kind of call, good and bad
targets.py   builds and runs boards/replay.c, which plays a script, on the host and on emulated boards
"""
