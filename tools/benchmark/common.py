"""What the benchmarks share: commands, scratch pools and tables."""

import os
import random
import shlex
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

MIB = 1 << 20


def sh(script: str) -> str:
    """Runs a script in the working directory, and returns what it prints."""
    command = ["bash", "-o", "pipefail", "-ec", script]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def timed(script: str) -> float:
    start = time.monotonic()
    sh(f"{{ {script}; }} >/dev/null")
    return time.monotonic() - start


def in_parallel(scripts: Iterable[str]) -> str:
    """A script that runs these at once, and fails if any does."""
    starts = "".join(f"( {script} ) & jobs+=($!); " for script in scripts)
    return f'jobs=(); {starts} for job in "${{jobs[@]}}"; do wait "$job"; done'


def drop_caches() -> None:
    sh("sync; echo 3 >/proc/sys/vm/drop_caches")


@contextmanager
def scratch(inside: Path | None = None) -> Iterator[Path]:
    """A new working directory. On leaving, whatever is mounted in it is unmounted."""
    before = Path.cwd()
    with tempfile.TemporaryDirectory(dir=inside) as name:
        top = Path(name).resolve()
        os.chdir(top)
        try:
            yield top
        finally:
            os.chdir(before)
            points = sh("findmnt --list --noheadings --output TARGET").splitlines()
            for point in reversed(points):
                if Path(point).is_relative_to(top):
                    unmount(Path(point))


def unmount(point: Path) -> None:
    """Waits for a daemon or a loop device that is still letting go."""
    quoted = shlex.quote(str(point))
    sh(f"for _ in {{1..100}}; do umount {quoted} 2>/dev/null && exit; sleep 0.1; done; exit 1")
    time.sleep(0.5)


def make_tree(top: Path, files: int) -> None:
    """Small files of log-normal sizes around 4 KiB, fifty to a directory."""
    rng = random.Random(1)
    for i in range(files):
        folder = top / f"d{i // 1000}/e{i // 50}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"f{i}").write_bytes(rng.randbytes(min(int(rng.lognormvariate(8.3, 1.3)), MIB)))


class Pool:
    """4+2 on d1 to d6 of the working directory, to be mounted on m."""

    def __init__(self, config: str | None = None) -> None:
        sh("mkdir -p cache m d{1..6}")
        text = '[pool]\ncache = "cache"\ncache_size = "16GiB"\n[power]\nmethod = "none"\n'
        text += "".join(f'[[disk]]\npath = "d{i}"\n' for i in range(1, 7))
        Path("pool.toml").write_text(config or text)
        self.ctl = "archivectl -c pool.toml"
        self.daemon: subprocess.Popen[bytes] | None = None
        sh(f"{self.ctl} init")

    def mount(self) -> float:
        start = time.monotonic()
        with open("daemon.log", "ab") as log:
            self.daemon = subprocess.Popen(["archivefs", "pool.toml", "m", "-f"], stderr=log)
        while not os.path.ismount("m"):
            if self.daemon.poll() is not None:
                raise RuntimeError(Path("daemon.log").read_text())
            time.sleep(0.001)
        seconds = time.monotonic() - start
        sh(f"{self.ctl} status")  # By then it has finished setting the mount up.
        return seconds

    def unmount(self) -> None:
        unmount(Path("m"))
        if self.daemon is not None:
            self.daemon.wait()

    def proc(self, name: str) -> Path:
        assert self.daemon is not None
        return Path(f"/proc/{self.daemon.pid}/{name}")

    def figure(self, field: str) -> int:
        """One of the daemon's /proc/PID/status, such as VmRSS (in KiB) or Threads."""
        lines = self.proc("status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))


def print_row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_titles(titles: Sequence[str]) -> None:
    print_row(titles)
    print("|" + "---|" * len(titles))
