"""A scratch pool, driven through the two programs."""

import json
import os
import shutil
import signal
import subprocess
import threading
import time
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import linux
from .config_file import ConfigFile
from .model import Failure
from .shape import Shape
from .stalls import Stalls
from .supervisor import Killed, Supervisor


@dataclass(frozen=True)
class Reply:
    """What `archivectl --json` answered."""

    command: str
    exit_code: int
    fields: dict[str, Any]

    @property
    def error(self) -> str | None:
        code: str | None = self.fields.get("error", {}).get("code")
        return code

    def unexpected(self) -> Failure:
        return Failure(f"`{self.command}` exited with {self.exit_code}: {self.summary()}")

    def require(self, *exit_codes: int) -> "Reply":
        if self.exit_code not in exit_codes:
            raise self.unexpected()
        return self

    def summary(self) -> str:
        keys = ("error", "errors", "problems", "lost_files", "damaged", "unfinished_blobs")
        return json.dumps({key: self.fields[key] for key in keys if self.fields.get(key)})[:2000]


class Pool:
    """Everything lies under `top`. Verbs may be run from any thread."""

    def __init__(
        self, top: Path, programs: Path, shape: Shape, supervisor: Supervisor, stalls: Stalls
    ) -> None:
        self.top = top
        self.shape = shape
        self.mount_point = top / "mount"
        self.config = ConfigFile(top / "pool.toml")
        self.log = top / "daemon.log"
        # This is set just before the daemon is killed. So a call that returns while it is still
        # false was answered by a live daemon.
        self.killed = False
        # These include a directory that is being added or removed.
        self.caches = [top / f"cache{number}" for number in range(shape.caches)]
        self.stalls = stalls
        self._programs = programs
        self._supervisor = supervisor
        self._disks_made = 0
        self._caches_made = shape.caches
        self._lock = threading.Lock()
        self._closed = False
        self._daemon: subprocess.Popen[bytes] | None = None
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._environment = os.environ | stalls.environment
        for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
            self._environment[name] = f"{os.environ.get(name, '')}:log_path={top}/sanitizer"
        self._environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"

    def create(self) -> None:
        for directory in (self.mount_point, *self.caches):
            directory.mkdir()
        disks = [self.new_disk() for _ in range(self.shape.disks)]
        self.config.save(self.shape.config(self.caches, disks))
        self.run("init").require(0)

    def new_disk(self) -> Path:
        self._disks_made += 1
        path = self.top / "disks" / f"d{self._disks_made}"
        path.mkdir(parents=True)
        return path

    def new_cache(self) -> Path:
        path = self.top / f"cache{self._caches_made}"
        self._caches_made += 1
        path.mkdir()
        self.caches.append(path)
        return path

    def forget_cache(self, path: Path) -> None:
        """Deletes a directory that has been removed, so that nothing can go on relying on it."""
        self.caches.remove(path)
        shutil.rmtree(path)
        shutil.rmtree(path.with_suffix(".lost"), ignore_errors=True)

    def run(self, *words: str | Path) -> Reply:
        """Runs a verb. Raises Killed if the daemon is killed before the verb is seen to end."""
        command = " ".join(str(word).removeprefix(f"{self.top}/") for word in words)
        rewrites = words[0] in ("cache", "disk", "group")
        with self.config.being_rewritten() if rewrites else nullcontext():
            self._supervisor.trace(command)
            process = self._start(
                ["archivectl", "-c", self.config.path, "--json", *words], subprocess.PIPE)
            with self._supervisor.must_end(f"`{command}`"):
                output, errors = process.communicate()
        with self._lock:
            self._processes.discard(process)
        if self.killed:
            self._supervisor.count("verbs cut short by a kill")
            raise Killed
        if process.returncode not in range(5) or not output:
            raise Failure(f"`{command}` exited with {process.returncode}: {errors!r}")
        reply = Reply(command, process.returncode, json.loads(output))
        self._supervisor.trace(f"{command}: exit {reply.exit_code} {reply.summary()}")
        verb = f"{words[0]} {words[1]}" if rewrites or words[0] == "snapshot" else words[0]
        self._supervisor.count(f"verb {verb}" + (", failed" if reply.exit_code == 1 else ""))
        return reply

    def mount(self) -> None:
        self._supervisor.trace("mount")
        with self.log.open("a") as log:
            print(f"Mounting at {self._supervisor.now():.4f}", file=log, flush=True)
            self._daemon = self._start(
                ["archivefs", self.config.path, self.mount_point, "-f"], log.fileno())
        with self._supervisor.must_end("mounting"):
            while not self.mount_point.is_mount():
                if self._daemon.poll() is not None:
                    raise Failure(f"the daemon exited with {self._daemon.returncode} at its start")
                time.sleep(0.02)

    def unmount(self, by_signal: bool) -> None:
        assert self._daemon
        self._supervisor.trace("SIGTERM" if by_signal else "unmount")
        with self._supervisor.must_end("unmounting"):
            if by_signal:
                self._daemon.terminate()
            else:
                linux.unmount(self.mount_point)
            if self._daemon.wait() != 0:
                raise Failure(f"the daemon exited with {self._daemon.returncode} when unmounted")
        with self._lock:
            self._processes.discard(self._daemon)

    def hang_up(self) -> None:
        assert self._daemon
        self._supervisor.trace("SIGHUP")
        self._supervisor.count("reloads by SIGHUP")
        self._daemon.send_signal(signal.SIGHUP)

    def kill(self) -> None:
        """Kills the daemon and the running verbs. No verb starts until `clear_after_kill`."""
        with self._lock:
            self.killed = True
            processes, self._processes = self._processes, set()
        self._supervisor.trace("kill -9")
        # The verbs go first, or one that found no daemon would open the pool itself.
        for process in sorted(processes, key=lambda process: process is self._daemon):
            process.kill()
        for process in processes:
            try:
                process.wait(2)
            except subprocess.TimeoutExpired:
                # A daemon that is killed while it drops a page that a waiting read holds needs
                # `umount -f`, as docs/reference/posix.md says.
                linux.unmount(self.mount_point, linux.MNT_FORCE | linux.MNT_DETACH)
                with self._supervisor.must_end("the exit of a killed process"):
                    process.wait()

    def clear_after_kill(self) -> None:
        """Call this once no thread uses the dead mount."""
        linux.unmount(self.mount_point, linux.MNT_DETACH)
        self.killed = False

    def close(self) -> None:
        """Ends all processes and the mount, and keeps any thread from starting another."""
        with self._lock:
            self._closed = True
        self.kill()
        if "mount" in os.listdir(self.top):
            linux.unmount(self.mount_point, linux.MNT_DETACH)

    def lose_caches(self) -> None:
        """Empties the cache directories. The latest contents are kept aside as evidence."""
        for cache in self.caches:
            aside = cache.with_suffix(".lost")
            shutil.rmtree(aside, ignore_errors=True)
            cache.rename(aside)
            cache.mkdir()

    def space(self) -> tuple[int, int]:
        """Returns the available and total bytes, as `df` shows them."""
        status = os.statvfs(self.mount_point)
        return status.f_bavail * status.f_frsize, status.f_blocks * status.f_frsize

    def sanitizer_reports(self) -> list[Path]:
        return [self.top / name for name in os.listdir(self.top) if name.startswith("sanitizer.")]

    def _start(self, words: list[str | Path], output: int) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self.killed or self._closed:
                raise Killed
            process = subprocess.Popen(
                [self._programs / words[0], *words[1:]], stdin=subprocess.DEVNULL, stdout=output,
                stderr=output, env=self._environment, start_new_session=True)
            self._processes.add(process)
            return process
