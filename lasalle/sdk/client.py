"""Trading on a running exchange."""

import atexit
import functools
import os
from collections.abc import Iterable
from pathlib import Path

from lasalle.sdk.live import FindExchange, LiveVenue
from lasalle.sdk.trader import Trader
from lasalle.sdk.units import Duration
from lasalle.sdk.venue import session_name
from lasalle_core.errors import UserError
from lasalle_core.net.access import Credential, read_credential
from lasalle_core.net.status import DEFAULT_DATA, STATUS, read_status

StrPath = str | os.PathLike[str]


class Client(Trader):
    """A firm's connection to the market that runs on the folder `data`, or at `address`.

    It starts from the firm's orders and positions as they stand, rides out restarts, and may be
    used from several threads. `key` is the firm's key file, where the exchange needs one.
    `session` names the connection `FIRM/session`; by default the name is a new one. `classes`
    limits what it listens to until it trades elsewhere. `timeout` bounds each call's wait, and
    `log` is a file for a readable record of its messages.
    """

    def __init__(
        self,
        firm: str,
        data: StrPath | None = None,
        address: str | None = None,
        *,
        key: StrPath | None = None,
        session: str | None = None,
        classes: Iterable[str] | None = None,
        timeout: Duration = 30,
        log: StrPath | None = None,
    ) -> None:
        name = session_name(firm, os.urandom(6).hex() if session is None else session)
        venue = LiveVenue(name, exchange_finder(firm, data, address, key), log)
        super().__init__(venue, timeout, classes)
        atexit.register(self.close)

    def close(self) -> None:
        """Finish sending, and leave. Orders and quotes stay, unless cancel-on-disconnect is set."""
        atexit.unregister(self.close)
        super().close()


def exchange_finder(
    firm: str, data: StrPath | None, address: str | None = None, key: StrPath | None = None
) -> FindExchange:
    """Make a function that gives the exchange's address, and the firm's credential, as of now."""
    given = None if key is None else read_credential(key)
    if address is not None:
        if data is not None:
            raise UserError("give a data folder or an address, not both")
        return lambda: (address, given or Credential(firm))
    if "://" in str(data):
        raise UserError(f"{data} is no folder; pass it as address=")
    folder = Path(DEFAULT_DATA if data is None else data).absolute()

    @functools.lru_cache(maxsize=1)
    def read(written: int) -> tuple[str, Credential]:
        status = read_status(folder)
        return status.orders, given or status.credential(firm)

    def find() -> tuple[str, Credential]:
        """Reading tries the folder's lock, so do it only when there is a new status file."""
        try:
            return read((folder / STATUS).stat().st_mtime_ns)
        except OSError:
            raise UserError(
                f"no market is running in {folder}; start one with `lasalle up`"
            ) from None

    return find
