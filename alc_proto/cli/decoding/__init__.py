"""What `alc decode` does: it reads a server's export, finds our ports in it, and replays it to a receiver."""
