import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lasalle.cluster.wiring import PATIENCE

BARE = """
[page]
enabled = false
[fix]
enabled = false
[class.XYZ]
series = ["XYZ071117C00045000"]
price = 39.80
volatility = 0.73
"""


class Commands:
    """Runs `lasalle` in a folder of its own, and leaves nothing running."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.data = folder / "lasalle-data"
        self.launchers = []

    def run(self, *arguments):
        command = [sys.executable, "-m", "lasalle", *map(str, arguments)]
        return subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, timeout=2 * PATIENCE
        )

    def fails(self, *arguments):
        """The one line that a user's mistake gets."""
        done = self.run(*arguments)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
        return done.stderr

    def configure(self, more=""):
        (self.folder / "market.toml").write_text(BARE + more)
        return "market.toml"

    def start(self, *arguments):
        with (self.folder / "errors").open("w") as errors:
            launcher = subprocess.Popen(
                [sys.executable, "-m", "lasalle", "up", "--port", "0", *map(str, arguments)],
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            )
        self.launchers.append(launcher)
        return launcher

    def up(self, *arguments):
        launcher = self.start(*arguments)
        assert launcher.stdout.readline().startswith("ready"), self.errors()
        return launcher

    def stop(self, number=signal.SIGTERM):
        launcher = self.launchers.pop()
        launcher.send_signal(number)
        launcher.communicate(timeout=PATIENCE)
        return launcher.returncode

    def status(self):
        return json.loads(self.run("status", "--json").stdout)

    def errors(self):
        return (self.folder / "errors").read_text()


@pytest.fixture
def lasalle(tmp_path):
    commands = Commands(tmp_path)
    yield commands
    while commands.launchers:
        commands.stop()
