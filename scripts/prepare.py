"""Makes or reuses the virtual environment in .venv, with this checkout installed in it.

    python scripts/prepare.py [EXTRA]...

An extra that ends in `?` may fail to install. The checkout is installed again whenever its source
has changed, since an editable install could not be compiled. Its wheel is kept in .venv/wheel.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
WHEELS = VENV / "wheel"
SOURCE = ["lasalle", "core", "shards", "cbsx", "router", "monitoring", "gateways"]


def fingerprint():
    files = [ROOT / "pyproject.toml", ROOT / "setup.py"]
    for folder in SOURCE:
        files += sorted(path for path in (ROOT / folder).rglob("*") if path.is_file())
    digest = hashlib.sha256(os.environ.get("LASALLE_PURE", "").encode())
    for path in files:
        if "__pycache__" not in path.parts:
            digest.update(bytes(path) + b"\0" + path.read_bytes())
    return digest.hexdigest()


def pip(action, *arguments):
    command = [PYTHON, "-m", "pip", action, "-qq", "--disable-pip-version-check", *arguments]
    return subprocess.run(command, stdout=sys.stderr).returncode == 0


def build_wheel():
    shutil.rmtree(WHEELS, ignore_errors=True)
    return pip("wheel", "--no-deps", "--wheel-dir", WHEELS, ROOT)


def install_wheel(built):
    if not built.result():
        return False
    (wheel,) = WHEELS.glob("*.whl")
    # The version may be the one that is installed, and pip would then leave it alone.
    return pip("install", "--force-reinstall", "--no-deps", wheel) and pip("install", wheel)


def is_installed(name, stamp):
    mark = VENV / f"installed-{name}"
    return mark.exists() and mark.read_text() == stamp


def once(name, stamp, message, install):
    """Install something, unless it was installed under this stamp already."""
    if is_installed(name, stamp):
        return True
    mark = VENV / f"installed-{name}"
    print(message, file=sys.stderr, flush=True)
    mark.unlink(missing_ok=True)
    if not install():
        return False
    mark.write_text(stamp)
    return True


def make_environment():
    if PYTHON.exists() and (VENV / "bin" / "pip").exists():
        return
    if subprocess.run([sys.executable, "-m", "venv", "--clear", VENV]).returncode:
        sys.exit("Python could not make a virtual environment; on Debian, install python3-venv.")


def install_extras(extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for extra in extras:
        name = extra.removesuffix("?")
        wanted = project["optional-dependencies"][name]
        message = f"Installing the {name} packages..."
        if not once(name, "\n".join(wanted), message, partial(pip, "install", *wanted)):
            if name == extra:
                sys.exit(f"The {name} packages did not install.")
            print(f"Going on without the {name} packages.", file=sys.stderr)


def main(extras):
    make_environment()
    stamp = fingerprint()
    with ThreadPoolExecutor(1) as builder:  # the wheel is built while the extras install
        built = None if is_installed("lasalle", stamp) else builder.submit(build_wheel)
        install_extras(extras)
        message = "Installing lasalle; compiling it takes a few minutes..."
        if not once("lasalle", stamp, message, partial(install_wheel, built)):
            sys.exit("lasalle did not install.")


if __name__ == "__main__":
    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two launches at once share one environment
        main(sys.argv[1:])
