"""The JavaScript that LoRaWAN network servers run: payload codecs, and the scripts that we give them."""
