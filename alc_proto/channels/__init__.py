"""Loss models, and readers for logs of real links."""

from alc_proto.channels.models import Channel
from alc_proto.channels.spec import parse_channel

__all__ = ["Channel", "parse_channel"]
