"""The live dashboard."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from alc_proto.aio.endpoint import core_of
from alc_proto.aio.proxy import Proxy
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender
from alc_proto.cli.dashboard.lorawan import LorawanView
from alc_proto.cli.dashboard.probes import set_tap
from alc_proto.cli.dashboard.screen import showing
from alc_proto.cli.dashboard.tunnel import TunnelView
from alc_proto.cli.dashboard.views import ProxyView, ReceiverView, SenderView
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.spool import Spool
from alc_proto.gateway.tunnel.end import AnyEnd, TunnelEnd

__all__ = ["show_dashboard"]


@asynccontextmanager
async def show_dashboard(
    target: Sender | Receiver | Proxy | AnyEnd, output: Forwarder | Spool | None = None
) -> AsyncIterator[None]:
    """Show `target`, and a receiver's `output`, on stderr while the block lasts."""
    view: SenderView | ReceiverView | ProxyView | TunnelView | LorawanView
    with ExitStack() as attached:
        if isinstance(target, Proxy):
            view = ProxyView(target)
            target.observer = view.observe
            attached.callback(setattr, target, "observer", None)
        elif isinstance(target, TunnelEnd):
            view = TunnelView(target)
        elif isinstance(target, Sender):
            view = SenderView(target)
            attached.enter_context(view.probe.attached())
        elif isinstance(core := core_of(target), FleetCore):
            view = LorawanView(target, core, output)
        else:
            view = ReceiverView(target, output)
            set_tap(target, view.probe.tap)
            attached.callback(set_tap, target, None)
        async with showing(view):
            yield
