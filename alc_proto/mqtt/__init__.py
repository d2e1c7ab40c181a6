"""What every MQTT client here shares: its URL, and a connection that comes back."""
