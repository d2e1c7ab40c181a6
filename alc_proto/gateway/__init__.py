"""Inputs and outputs around a sender or receiver. Only the names exported here are public."""

from alc_proto.gateway.forwarder import MqttForwarder
from alc_proto.gateway.metrics import Collector

__all__ = ["Collector", "MqttForwarder"]
