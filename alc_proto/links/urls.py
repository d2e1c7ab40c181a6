"""From a URL to a link."""

from alc_proto.links.base import Link
from alc_proto.links.kiss import KissSerial, KissTcp
from alc_proto.links.lorawan.link import LorawanLink
from alc_proto.links.lorawan.url import is_network_server, refuse_network_server
from alc_proto.links.udp import UdpClient, UdpListener
from alc_proto.net.address import Url


def client_link(url: str) -> Link:
    """The link, not yet open, on which a sender reaches `url`."""
    refuse_network_server(url)
    return _link(url, UdpClient)


def server_link(url: str) -> Link:
    """The link, not yet open, on which a receiver listens at `url`. A KISS modem is the same at both ends."""
    return LorawanLink([url]) if is_network_server(url) else _link(url, UdpListener)


def _link(text: str, udp: type[UdpClient | UdpListener]) -> Link:
    url = Url.parse(text)
    match url.scheme:
        case "udp":
            return udp(text)
        case "kiss":
            return KissSerial(text)
        case "kiss+tcp":
            return KissTcp(text)
    forms = "udp://HOST:PORT, kiss:///dev/ttyUSB0?baud=115200 or kiss+tcp://HOST:PORT"
    servers = "; for LoRaWAN, chirpstack://HOST/APPLICATION_ID?fport=N or things://USER@HOST?fport=N"
    raise url.error(f"write {forms}{servers if udp is UdpListener else ''}")
