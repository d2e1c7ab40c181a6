"""The receiver behind a LoRaWAN network server."""
