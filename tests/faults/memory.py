"""Memory under the demo, minute by minute: python -m tests.faults.memory [MINUTES]"""

import sys
import tempfile
import time
from pathlib import Path

from lasalle_core.status import read_status
from tests.faults.running import market, resident


def main(minutes=10):
    with tempfile.TemporaryDirectory() as folder, market(data := Path(folder, "data"), "--demo"):
        status = read_status(data)
        pids = {"launcher": status.pid} | {each.name: each.pid for each in status.processes}
        print(f"Resident megabytes, {'compiled' if status.compiled else 'interpreted'}")
        print("minute", *(f"{name:>9}" for name in pids))
        start = time.monotonic()
        for minute in range(minutes + 1):
            time.sleep(max(0, start + 60 * minute - time.monotonic()))
            print(f"{minute:6}", *(f"{resident(pid):9.1f}" for pid in pids.values()), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
