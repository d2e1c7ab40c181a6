"""An *exchange*: how long a packet and its answers keep the channel, by the airtime model."""

from alc_proto.coding.masks import below
from alc_proto.coding.schemes import SCHEMES
from alc_proto.coding.vectors import PREFIX
from alc_proto.config import SenderConfig
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet

_TURNAROUND = 0.05  # seconds that modems and hosts are expected to add; less on a faster channel


class Exchange:
    """Receivers are taken to have the sender's radio. With a channel each way, answers do not count."""

    def __init__(self, config: SenderConfig, codec: Codec, transmitter: Transmitter) -> None:
        self.is_shared = transmitter.is_shared
        self._config = config
        self._codec = codec
        self._transmitter = transmitter
        coding, empty = SCHEMES[config.scheme].coding, bytes(config.symbol_size or 0)
        smallest = Packet(config.sender_id, 0, 0, 0, 1, True, coding, empty)
        size = codec.packet_size(smallest)
        self.shortest = self.seconds(smallest, size)
        self.answer = self.shortest - transmitter.busy_for(size)
        """What follows the end of that smallest packet."""

    def seconds(self, packet: Packet, size: int) -> float:
        transmitter = self._transmitter
        if not self.is_shared:
            return transmitter.busy_for(size)
        need = below(packet.span + 1) if packet.span and packet.coding is PREFIX else 0
        answer = self._codec.feedback_size(Feedback(packet.sender_id, 0, 0, 0, 0, 0, need, 0, 0))
        on_air = transmitter.seconds(size) + self._config.receivers * transmitter.seconds(answer)
        return on_air + min(_TURNAROUND, on_air)
