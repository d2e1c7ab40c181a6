version: "0.2.0"
description: Lets a gateway rebuild the sensor readings that LoRaWAN or raw LoRa lost.
