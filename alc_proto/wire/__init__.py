"""Packets and feedback as bytes. docs/reference/protocol.md is the specification."""
