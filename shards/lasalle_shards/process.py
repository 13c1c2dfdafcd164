"""The process that holds some classes."""

from lasalle_core.hosting import process
from lasalle_core.messages.spec import HostSpec
from lasalle_core.meter import Meter
from lasalle_core.tether import Tether
from lasalle_shards.machine import ClassMachine


def serve(spec: HostSpec, meter: Meter, tether: Tether | None) -> None:
    process.serve(spec, lambda book, listing, now: ClassMachine(listing, now), meter, tether)
