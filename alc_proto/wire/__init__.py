"""Packets and feedback as bytes. docs/protocol.md is the specification."""
