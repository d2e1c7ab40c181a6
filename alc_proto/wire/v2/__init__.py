"""Wire version 2, which connections speak. docs/protocol-v2.md describes it."""
