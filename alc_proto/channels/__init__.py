"""Loss models, and readers for logs of real links."""
