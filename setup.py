"""Compiles the hot modules with mypyc. Any failure leaves a wholly interpreted install.

LASALLE_PURE=1 asks for one, and so does an editable install: a compiled module beside its source
would shadow every edit.
"""

import atexit
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

FOLDERS = ["core", "shards", "cbsx", "router", "monitoring", "gateways"]

# mypyc cannot compile a module that defines msgspec structs.
HOT = [
    "core/lasalle_core/values/ticks.py",
    "core/lasalle_core/engine/[a-z]*.py",
    "core/lasalle_core/client/book_view.py",
    "core/lasalle_core/client/follower.py",
    "core/lasalle_core/client/holdings.py",
    "core/lasalle_core/client/order_state.py",
    "core/lasalle_core/client/pending.py",
    "core/lasalle_core/client/session.py",
    "core/lasalle_core/client/tracker.py",
    "core/lasalle_core/client/weak_table.py",
    "core/lasalle_core/net/reports_frame.py",
    "core/lasalle_core/net/transport.py",
    "core/lasalle_core/net/window.py",
    "core/lasalle_core/server/book_server.py",
    "core/lasalle_core/server/client_frames.py",
    "core/lasalle_core/server/credits.py",
    "core/lasalle_core/server/served_books.py",
    "core/lasalle_core/server/loop.py",
    "core/lasalle_core/server/requests.py",
    "core/lasalle_core/server/outbound.py",
    "core/lasalle_core/server/slices.py",
    "core/lasalle_core/server/journal_writer.py",
    "core/lasalle_core/server/book_sessions.py",
    "core/lasalle_core/journal/files.py",
    "core/lasalle_core/journal/framing.py",
    "core/lasalle_core/journal/real_file.py",
    "core/lasalle_core/journal/replay.py",
    "lasalle/cluster/switchboard.py",
    "lasalle/cluster/timeline.py",
    "lasalle/sdk/blotter.py",
    "lasalle/sdk/inbox.py",
    "lasalle/sdk/sender.py",
    "lasalle/sdk/simulated.py",
    "lasalle/sdk/tickets.py",
    "lasalle/sdk/trade_record.py",
    "monitoring/lasalle_monitoring/meter.py",
    "router/lasalle_router/[a-z]*.py",
    "cbsx/lasalle_cbsx/holds.py",
    "cbsx/lasalle_cbsx/hours.py",
    "cbsx/lasalle_cbsx/machine.py",
    "shards/lasalle_shards/[a-z]*.py",
    "shards/lasalle_shards/*/[a-z]*.py",
    "gateways/lasalle_gateways/fix/changes.py",
    "gateways/lasalle_gateways/fix/command_queue.py",
    "gateways/lasalle_gateways/fix/context.py",
    "gateways/lasalle_gateways/fix/executions.py",
    "gateways/lasalle_gateways/fix/firm_ids.py",
    "gateways/lasalle_gateways/fix/framing.py",
    "gateways/lasalle_gateways/fix/headers.py",
    "gateways/lasalle_gateways/fix/key_filter.py",
    "gateways/lasalle_gateways/fix/order_store.py",
    "gateways/lasalle_gateways/fix/orders.py",
    "gateways/lasalle_gateways/fix/ordinary.py",
    "gateways/lasalle_gateways/fix/outbox.py",
    "gateways/lasalle_gateways/fix/peer.py",
    "gateways/lasalle_gateways/fix/reports.py",
    "gateways/lasalle_gateways/fix/session.py",
    "gateways/lasalle_gateways/fix/shapes.py",
    "gateways/lasalle_gateways/fix/store.py",
    "gateways/lasalle_gateways/fix/templates.py",
    "gateways/lasalle_gateways/fix/values.py",
]
COLD = {"process.py", "rows.py"}

# Outside the source tree, so that nothing of an earlier build finds its way into this one.
SCRATCH = Path(tempfile.mkdtemp(prefix="lasalle-build-"))
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)


class OnEveryCore(build_ext):
    """mypyc makes one library of many C files, which setuptools would compile one by one."""

    def build_extensions(self):
        compile_some = self.compiler.compile

        def compile_all(sources, **options):
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                objects = pool.map(lambda source: compile_some([source], **options), sources)
                return [name for names in objects for name in names]

        self.compiler.compile = compile_all
        super().build_extensions()


def build(extensions, folder):
    command = OnEveryCore(Distribution({"ext_modules": extensions}))
    command.build_lib = str(SCRATCH / folder)
    command.build_temp = str(SCRATCH / "objects")
    command.ensure_finalized()
    command.run()
    return command.build_lib


def compile_hot_modules():
    from mypyc.build import mypycify

    # Find out that there is no compiler, or no Python.h, before mypyc has done all its work.
    (SCRATCH / "probe.c").write_text("#include <Python.h>\n")
    build([Extension("probe", [str(SCRATCH / "probe.c")])], "probe")

    os.environ["MYPYPATH"] = os.pathsep.join(FOLDERS)
    paths = [str(p) for hot in HOT for p in sorted(Path().glob(hot)) if p.name not in COLD]
    checks = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports"]
    extensions = mypycify(
        [*checks, f"--cache-dir={SCRATCH / 'mypy'}", *paths],
        opt_level="2",
        debug_level="0",
        multi_file=True,
        group_name="lasalle",
        target_dir=str(SCRATCH / "c"),
    )
    for extension in extensions:  # calls between the modules then need no lookup table
        extension.extra_compile_args.append("-fvisibility=hidden")
        if sys.platform == "linux":  # nor do calls into Python
            extension.extra_compile_args.append("-fno-plt")
    return build(extensions, "compiled")


class AllOrNothing(build_ext):
    def run(self):
        if self.editable_mode or self.inplace:
            return
        try:
            compiled = compile_hot_modules()
        except (Exception, SystemExit) as error:
            print(f"lasalle: installing interpreted, as the build failed: {error}", file=sys.stderr)
            self.leave_word(error)
        else:
            shutil.copytree(compiled, self.build_lib, dirs_exist_ok=True)

    def leave_word(self, error):
        """Keep the cause for `lasalle up` and `lasalle bench`, since pip hides a build's output."""
        cause = "mypyc refused the source" if isinstance(error, SystemExit) else str(error)
        note = Path(self.build_lib, "lasalle_core", "build-failure.txt")
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(" ".join(cause.split())[:300], encoding="utf-8")

    def get_outputs(self):
        return []

    def get_output_mapping(self):
        return {}


setup(
    # The one extension stands for all that mypyc will make, and marks the wheel as compiled.
    ext_modules=[] if os.environ.get("LASALLE_PURE") == "1" else [Extension("lasalle_core", [])],
    cmdclass={"build_ext": AllOrNothing},
    options={"build": {"build_base": str(SCRATCH / "build")}},
)
