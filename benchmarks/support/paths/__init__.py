"""Tunnels run as processes over emulated paths, for paths.py, bottleneck.py and tunnel.py."""
