"""Runs real threads on a real mount against a model. tools/soak-mount describes the options."""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from . import linux
from .pool import Pool
from .shape import Shape
from .soak import FEATURES, Soak
from .stalls import Stalls
from .supervisor import Supervisor
from .world import World

_SKIPPED_EXIT_CODE = 77
_PROGRESS_SECONDS = 60


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="mount_soak", description=__doc__)
    parser.add_argument("--bin", type=Path, required=True)
    parser.add_argument("--seconds", type=int, required=True)
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000))
    parser.add_argument("--without", choices=FEATURES, action="append", default=[])
    arguments = parser.parse_args()
    arguments.library = None
    if "stalls" not in arguments.without:
        arguments.library = arguments.bin.resolve().parent / "tests/libstall.so"
        if not arguments.library.exists():
            parser.error(f"{arguments.library} is missing; build the target `stall`, or pass "
                         "--without stalls")
    return arguments


def _prepare_to_mount() -> str | None:
    """Returns the reason if this process cannot mount."""
    if os.geteuid() != 0 or not os.access("/dev/fuse", os.R_OK | os.W_OK):
        return "this needs root and /dev/fuse"
    try:
        linux.enter_private_mount_namespace()
    except PermissionError:
        return "this needs the right to mount"
    return None


def _skip(reason: str) -> int:
    print(f"Skipped: {reason}.")
    if path := os.environ.get("ARCHIVEFS_SKIP_LOG"):
        with open(path, "a") as log:
            log.write(f"mount.soak: {reason}\n")
    return _SKIPPED_EXIT_CODE


def _supervise(world: World, arguments: argparse.Namespace) -> None:
    """Runs the soak on another thread, since any call on the mount may hang."""
    pool, supervisor = world.pool, world.supervisor

    def soak() -> None:
        pool.create()
        pool.mount()
        Soak(world, arguments.seed, arguments.without).run(arguments.seconds)

    thread = supervisor.spawn("soak", soak)
    next_progress = _PROGRESS_SECONDS
    while thread.is_alive() and not supervisor.failure and not pool.sanitizer_reports():
        thread.join(0.1)
        supervisor.check_for_hangs()
        if supervisor.now() >= next_progress:
            rounds = sum(count for event, count in supervisor.counts() if event.startswith("round"))
            print(f"{next_progress // 60} min: {rounds} rounds", flush=True)
            next_progress += _PROGRESS_SECONDS
    if pool.sanitizer_reports():
        # The sanitizer needs a moment to finish writing its report.
        thread.join(5)


def _move_out_of_memory(top: Path) -> None:
    """Replaces the tmpfs at `top` with a copy, so that the kept configuration's paths hold."""
    copy = top.with_suffix(".copy")
    subprocess.run(["cp", "--archive", "--one-file-system", top, copy], check=False)
    linux.unmount(top, linux.MNT_DETACH)
    copy.rename(top)


def main() -> int:
    arguments = _parse_arguments()
    if reason := _prepare_to_mount():
        return _skip(reason)
    os.umask(0o022)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    scratch = Path(tempfile.mkdtemp(prefix="archivefs-soak-")).resolve()
    # The pool is in memory, or the soak would spend most of its time waiting for syncs. Killing a
    # process loses no unsynced bytes on any file system; tools/power-cuts tests that.
    top = scratch / "pool"
    top.mkdir()
    linux.mount_tmpfs(top)
    shape = Shape.from_seed(arguments.seed)
    print(f"Seed {arguments.seed}: {shape}", flush=True)
    supervisor = Supervisor(top / "trace.log")
    stalls = Stalls(top, arguments.library, supervisor)
    pool = Pool(top, arguments.bin.resolve(), shape, supervisor, stalls)
    try:
        _supervise(World(pool, supervisor), arguments)
    except KeyboardInterrupt:
        supervisor.fail("it was interrupted")
    finally:
        failure = supervisor.failure
        pool.close()

    for event, count in supervisor.counts():
        print(f"{count:8} {event}")
    for report in pool.sanitizer_reports():
        print(report.read_text(errors="replace"))
        failure = failure or "a sanitizer made a report"
    if failure:
        if pool.log.exists():
            print("The daemon's log ends:")
            print(*pool.log.read_text(errors="replace").splitlines()[-10:], sep="\n")
        print(f"Seed {arguments.seed} failed after {supervisor.now():.0f} s: {failure}")
        _move_out_of_memory(top)
        print(f"The pool, trace.log and daemon.log are kept in {top}.")
        return 1
    linux.unmount(top, linux.MNT_DETACH)
    shutil.rmtree(scratch)
    print(f"Seed {arguments.seed} passed in {supervisor.now():.0f} s.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
