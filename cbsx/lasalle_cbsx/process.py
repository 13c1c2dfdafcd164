"""The process that holds every stock."""

from lasalle_cbsx.machine import StockMachine
from lasalle_core.hosting import process
from lasalle_core.messages.spec import HostSpec
from lasalle_core.meter import Meter
from lasalle_core.tether import Tether


def serve(spec: HostSpec, meter: Meter, tether: Tether | None) -> None:
    process.serve(spec, lambda book, listing, now: StockMachine(listing, now), meter, tether)
