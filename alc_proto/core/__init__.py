"""Sender and receiver state machines: no I/O, no clock, no global randomness."""
