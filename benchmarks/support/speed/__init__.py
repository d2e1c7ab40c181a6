"""The cases that speed.py and connections.py measure on loopback sockets, and the stacks that they drive."""
