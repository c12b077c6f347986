"""How long a stat and a cached read wait for other clients and for background work."""

import argparse
import ctypes
import mmap
import os
import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from common import MIB, Pool, in_parallel, print_row, print_titles, scratch, sh

BLOCK = 4096
WRITERS = 200
FULL_LOG_CACHE_MIB = 64
SECONDS_BETWEEN_CALLS = 0.001
PROBE = "m/probe"

AT_FDCWD = -100
AT_STATX_FORCE_SYNC = 0x2000
STATX_BASIC_STATS = 0x7FF
LIBC = ctypes.CDLL(None, use_errno=True)


def stat_uncached() -> None:
    """The flag makes the kernel ask the daemon, although it has the attributes."""
    answer = ctypes.create_string_buffer(256)
    if LIBC.statx(AT_FDCWD, PROBE.encode(), AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, answer) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), PROBE)


@contextmanager
def direct_reader() -> Iterator[Callable[[], object]]:
    """O_DIRECT makes the kernel ask the daemon, although it has the page."""
    with open(os.open(PROBE, os.O_RDONLY | os.O_DIRECT), "rb", buffering=0) as file:
        page = mmap.mmap(-1, BLOCK)
        yield lambda: os.preadv(file.fileno(), [page], 0)


def time_calls(call: Callable[[], object], done: threading.Event) -> list[float]:
    """The milliseconds that each call took, sorted."""
    times: list[float] = []
    while not times or not done.wait(SECONDS_BETWEEN_CALLS):
        start = time.monotonic()
        call()
        times.append(1000 * (time.monotonic() - start))
    return sorted(times)


def measure(title: str, script: str) -> None:
    done = threading.Event()
    start = time.monotonic()
    with direct_reader() as read, ThreadPoolExecutor(2) as threads:
        probes = [threads.submit(time_calls, call, done) for call in (stat_uncached, read)]
        try:
            sh(script)
        finally:
            done.set()
    cells = [title, f"{time.monotonic() - start:.1f}"]
    for probe in probes:
        times = probe.result()
        cells += [f"{times[len(times) * 99 // 100]:.1f}", f"{times[-1]:.1f}"]
    print_row(cells)


def check_that_probes_reach(pool: Pool) -> None:
    """Each request costs the daemon at least one read call."""
    def read_calls() -> int:
        return int(pool.proc("io").read_text().split("syscr:")[1].split()[0])

    with direct_reader() as read:
        for call in (stat_uncached, read):
            before = read_calls()
            for _ in range(100):
                call()
            if read_calls() - before < 100:
                raise RuntimeError("this kernel answers the probes from its own caches")


@contextmanager
def mounted_pool(cache_mib: int) -> Iterator[Pool]:
    """Its probe file is on the data disks, and pinned in the read cache."""
    with scratch():
        pool = Pool()
        config = Path("pool.toml")
        config.write_text(config.read_text().replace("16GiB", f"{cache_mib}MiB"))
        pool.mount()
        Path(PROBE).write_bytes(os.urandom(16 * BLOCK))
        sh(f"{pool.ctl} flush; {pool.ctl} pin {PROBE}")
        check_that_probes_reach(pool)
        yield pool
        pool.unmount()


def write_blocks(path: str, blocks: list[int]) -> None:
    data = os.urandom(BLOCK)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT), "wb", buffering=0) as file:
        for block in blocks:
            os.pwrite(file.fileno(), data, block * BLOCK)
        os.fsync(file.fileno())


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give a number of at least 1")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, help="the directory of archivefs and archivectl")
    parser.add_argument("--image-mib", type=positive, default=1024, help="the image's size")
    parser.add_argument("--writer-mib", type=positive, default=8,
                        help=f"what each of the {WRITERS} writers writes")
    parser.add_argument("--seconds", type=positive, default=10,
                        help="the length of the idle run, and of that with fsyncs")
    options = parser.parse_args()
    if options.bin:
        if not all((options.bin / name).is_file() for name in ("archivefs", "archivectl")):
            parser.error(f"{options.bin} lacks archivefs or archivectl; build them first")
        os.environ["PATH"] = f"{options.bin.resolve()}:{os.environ['PATH']}"

    print_titles(["Beside", "Seconds", "`stat`, 99%", "`stat`, longest", "Read, 99%",
                  "Read, longest"])
    with mounted_pool(16384):
        measure("Nothing", f"sleep {options.seconds}")
        sh("head -c 1M /dev/urandom >source")
        append = "dd if=source of=m/synced bs=64K oflag=append,sync conv=notrunc status=none"
        measure("A writer that syncs every 64 KiB",
                f"while ((SECONDS < {options.seconds})); do {append}; done")

    with mounted_pool(FULL_LOG_CACHE_MIB):
        sh(f"head -c {options.writer_mib}M /dev/urandom >source")
        writers = (f"dd if=source of=m/{i} bs=128K status=none" for i in range(WRITERS))
        measure(f"{WRITERS} writers on a full log", in_parallel(writers))

    # The log has room for the whole image, so nothing is destaged before the flush.
    with mounted_pool(4 * options.image_mib + FULL_LOG_CACHE_MIB) as pool:
        rng = random.Random(1)
        blocks = range(options.image_mib * MIB // BLOCK)
        write_blocks("m/image", rng.sample(blocks, len(blocks)))
        measure("The destage of the image", f"{pool.ctl} flush")
        write_blocks("m/image", rng.sample(blocks, len(blocks) // 4))
        measure("Its compaction", f"{pool.ctl} flush; {pool.ctl} compact")


if __name__ == "__main__":
    main()
