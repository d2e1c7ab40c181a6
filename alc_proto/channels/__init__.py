"""Models of a link: its losses, its capacity and queue, and its outages."""

from alc_proto.channels.bottleneck import Bottleneck, check_queue, parse_queue
from alc_proto.channels.capacity import Capacity, check_capacity, parse_capacity
from alc_proto.channels.models import Channel
from alc_proto.channels.outages import Outages, parse_outages
from alc_proto.channels.spec import (
    check_channel,
    check_feedback_channel,
    parse_channel,
    parse_feedback_channel,
)

__all__ = [
    "Bottleneck",
    "Capacity",
    "Channel",
    "Outages",
    "check_capacity",
    "check_channel",
    "check_feedback_channel",
    "check_queue",
    "parse_capacity",
    "parse_channel",
    "parse_feedback_channel",
    "parse_outages",
    "parse_queue",
]
