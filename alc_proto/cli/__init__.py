"""The `alc` command."""
