"""The runs and the picture of frontier.py."""
