"""A LoRaWAN network server's MQTT integration, as a link.

`link` joins a subscription to a *dialect*, which knows one server's topics and JSON. The address that goes
with a datagram is an event of `core.lorawan.events`, and the address to send to is a `Downlink`.
"""
