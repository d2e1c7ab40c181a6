version: "0.3.0"
description: Lets a receiver rebuild the sensor readings that LoRaWAN or raw LoRa lost.
