version: "0.2.0"
description: Lets a receiver rebuild the sensor readings that LoRaWAN or raw LoRa lost.
