"""Wire version 2, which connections speak. docs/reference/protocol-v2.md describes it."""
