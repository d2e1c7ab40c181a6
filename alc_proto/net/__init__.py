"""What links and the MQTT client share: URLs, name resolution, TCP, and waiting at the start."""
