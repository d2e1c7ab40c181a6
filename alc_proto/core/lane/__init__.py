"""One stream of messages."""
