"""Small messages across a lossy link before their deadline."""
