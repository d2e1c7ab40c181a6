"""Loss models."""

from alc_proto.channels.models import Channel
from alc_proto.channels.spec import parse_channel

__all__ = ["Channel", "parse_channel"]
