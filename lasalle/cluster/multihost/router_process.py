"""`lasalle router`. Its journal holds nothing but epochs."""

import logging
import os
import time

from lasalle.cluster import roles
from lasalle.cluster.multihost.fencing import FencedTransport
from lasalle.cluster.multihost.node import Node
from lasalle.cluster.multihost.router import MultihostRouter
from lasalle.cluster.placement import Placement, spread
from lasalle.config import MarketPlan
from lasalle_core.messages.internal import ROUTER
from lasalle_core.net.descriptors import allow_descriptors
from lasalle_core.net.spec import RouterSpec
from lasalle_core.storage import read_json, write_json
from lasalle_router.loop import RouterLoop, RouterSockets
from lasalle_router.process import run

_log = logging.getLogger(__name__)

_IDENTITY = "identity.json"


class MultihostRouterLoop(RouterLoop):
    """A router's loop that also reports to its node at each pulse."""

    def __init__(self, node: Node, spec: RouterSpec, plan: MarketPlan) -> None:
        servers = map(node.key.process_route, spec.servers)
        sockets = RouterSockets(spec, FencedTransport(ROUTER.encode(), node.epoch, servers))
        others = [place for place in node.layout.places[ROUTER] if place != node.place]
        routers = tuple(place.address("orders") for place in (node.place, *others))
        self._node = node
        self._multihost_router = MultihostRouter(
            sockets, spec, plan, node.clock, node.epoch, routers
        )
        super().__init__(spec, sockets, self._multihost_router, node.meter, None)
        node.poller = self._poller

    def _pulse(self) -> None:
        super()._pulse()
        self._multihost_router.pulse()
        self._node.health.unserved = self._multihost_router.unserved()
        self._node.serving(ready=True)


def serve(node: Node, plan: MarketPlan) -> None:
    """Run this node's router, first as a standby if another copy is the primary."""
    for note in plan.notes:
        _log.warning("%s", note)
    allow_descriptors()
    layout = node.layout
    # Where each class would be if none had ever moved: good enough until its holder speaks.
    placement = Placement(plan.listings, spread(plan.listings, len(layout.shards)))
    journal = None
    if layout.nats:
        try:
            journal = node.replicated_journal()
            for _ in journal.read().records:  # until this copy is the primary
                pass
            market = journal.identity()
        except OSError as error:
            node.restart(error)
    else:
        market = _own_identity(node)
    if node.lease is None or not node.lease.witnessed:
        node.clock.reach(time.time_ns())
    spec = roles.router_spec(
        roles.admit_own_firms(layout.options, page=plan.tables["page"], demo=False),
        node.key,
        market,
        placement,
        orders=node.endpoint("orders"),
        feed=node.endpoint("feed"),
        inside=node.endpoint("inside"),
    )
    node.listen_on_every_port()
    run(MultihostRouterLoop(node, spec, plan), None)
    if journal is not None:
        journal.close()


def _own_identity(node: Node) -> str:
    path = node.data / _IDENTITY
    if not path.exists():
        write_json(path, os.urandom(8).hex())
    return read_json(path, str, "a market's identity")
