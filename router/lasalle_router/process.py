"""The process that stands between clients and the books."""

import gc

from lasalle_core.messages.spec import Ready, RouterSpec
from lasalle_core.meter import Meter
from lasalle_core.tether import Tether
from lasalle_router.descriptors import allow_descriptors
from lasalle_router.loop import Loop


def serve(spec: RouterSpec, meter: Meter, tether: Tether | None) -> None:
    allow_descriptors()
    loop = Loop(spec, meter, tether)
    gc.freeze()
    if tether is not None:
        tether.send(Ready())
    loop.run()
