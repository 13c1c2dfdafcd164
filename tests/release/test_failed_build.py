"""An install on a machine with no working compiler runs, and says that it is slow."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from lasalle.cluster import build

ROOT = Path(__file__).resolve().parents[2]


def test_an_install_that_did_not_fail_gives_no_warning():
    assert build.failure_warning() == ""


@pytest.mark.full
def test_up_and_bench_name_the_cause(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "tests", "__pycache__"))
    environment = {**os.environ, "CC": "/no/such/compiler", "PYTHONPATH": str(site)}
    environment.pop("LASALLE_PURE", None)

    def run(*arguments):
        command = [sys.executable, "-P", "-m", *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    run("pip", "install", "--no-deps", "--target", site, source)
    for command in (("up", "--port", 0, "--for", "0s"), ("bench", "--quick", "complex-growth")):
        said = run("lasalle", *command)
        assert "compiling failed at install" in said
        assert "/no/such/compiler" in said
