"""Time on air, regional limits and the duty cycle."""
