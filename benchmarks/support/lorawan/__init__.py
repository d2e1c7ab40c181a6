"""The two parts of lorawan.py."""
