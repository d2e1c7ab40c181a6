"""The scenarios that connections.py runs on a virtual clock, and the stacks that they compare."""
