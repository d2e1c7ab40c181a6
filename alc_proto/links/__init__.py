"""What carries datagrams."""
