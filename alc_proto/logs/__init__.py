"""Readers of the logs that users have of their own links."""
