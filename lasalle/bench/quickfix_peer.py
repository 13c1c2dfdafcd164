"""QuickFIX, a FIX engine in C++, as an exchange that only acknowledges, in a process of its own.

It has a file store, and neither a log nor a dictionary. QuickFIX can listen only on every
interface at once, so it dials the client, on loopback. The client then logs on as to an acceptor.
"""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any, Final

from lasalle.bench.figures import InvalidMeasurement

_PATIENCE: Final = 60  # seconds
_SETTINGS: Final = """
[SESSION]
ConnectionType=initiator
BeginString=FIX.4.4
SenderCompID=LASALLE
TargetCompID={firm}
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
SocketNodelay=Y
HeartBtInt=3600
ReconnectInterval=3600
LogonTimeout=3600
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
UseDataDictionary=N
FileStorePath={folder}
"""


def installed() -> bool:
    return find_spec("quickfix") is not None


@contextmanager
def connected(firm: str) -> Iterator[socket.socket]:
    """Start QuickFIX, and give a connection on which it awaits this firm's Logon."""
    with (
        tempfile.TemporaryDirectory(prefix="lasalle-bench-") as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        settings = Path(folder) / "peer.cfg"
        port = listener.getsockname()[1]
        settings.write_text(_SETTINGS.format(firm=firm, port=port, folder=folder))
        command = [sys.executable, "-P", "-m", __name__, str(settings)]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
            try:
                with _greeted(listener) as connection:
                    yield connection
            finally:
                process.kill()


def _greeted(listener: socket.socket) -> socket.socket:
    """Take QuickFIX's call, and pass over the Logon with which it opens."""
    listener.settimeout(_PATIENCE)
    try:
        connection, _ = listener.accept()
        connection.settimeout(_PATIENCE)
        logon = b""
        while logon[-8:-4] != b"\x0110=":
            if not (more := connection.recv(4096)):
                raise ConnectionError("it hung up")
            logon += more
    except OSError as error:
        raise InvalidMeasurement(f"QuickFIX did not connect: {error}") from None
    return connection


def _application(fix: Any) -> Any:
    """Make an application that fills in one ready-made report, with as few calls as it can."""
    report, numbers, sessions = fix.Message(), map(str, count(1)), list[Any]()
    report.getHeader().setField(35, "8")
    put = report.setField
    put(14, "0")
    put(6, "0")

    def acknowledge(_: Any, request: Any, session: Any) -> None:
        get, id = request.getField, next(numbers)
        cancel = request.isSetField(41)
        put(37, id)
        put(17, id)
        put(11, get(11))
        put(55, get(55))
        put(54, get(54))
        put(150, "4" if cancel else "0")
        put(39, "4" if cancel else "0")
        put(151, "0" if cancel else get(38))
        sessions[0].send(report)

    def logged_on(_: Any, session: Any) -> None:
        sessions.append(fix.Session.lookupSession(session))

    idle = dict.fromkeys(("onCreate", "onLogout", "toAdmin", "fromAdmin", "toApp"), lambda *_: None)
    calls = {**idle, "onLogon": logged_on, "fromApp": acknowledge}
    return type("Acknowledger", (fix.Application,), calls)()


def _main(path: str) -> None:
    fix = import_module("quickfix")
    settings = fix.SessionSettings(path)
    engine = fix.SocketInitiator(_application(fix), fix.FileStoreFactory(settings), settings)
    engine.start()
    sys.stdin.read()  # so that it ends with the benchmark, however that ends
    engine.stop(True)


if __name__ == "__main__":
    _main(sys.argv[1])
