"""Many files, large directories, odd files, many clients and many disks."""

import argparse
import os
import re
import shlex
import statistics
import time
from pathlib import Path

from common import (MIB, Pool, drop_caches, in_parallel, make_tree, print_row, print_titles,
                    scratch, sh, timed)

OPERATIONS = ["lookup", "read", "chmod", "create", "rename", "unlink", "overwrite"]
RUNS = [(50, "50 neighbours at a time"), (1, "scattered")]


def milliseconds(script: str, before: str = "true") -> float:
    """The median of five."""
    times = []
    for _ in range(5):
        sh(before)
        times.append(1000 * timed(script))
    return statistics.median(times)


def growpool(arguments: str) -> dict[str, float]:
    lines = sh(f"growpool {arguments}").splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}


def measure_grown_pool(pool: Pool, had: int, files: int) -> dict[str, float]:
    grown = growpool(f"pool.toml {had} {files}")
    figures = {f"{name}, {where}, µs": grown[f"{name}_{run}"]
               for run, where in RUNS for name in OPERATIONS}
    figures["Catalog, bytes a file"] = grown["catalog_bytes"] / files
    figures["Largest WAL, MiB"] = grown["wal_bytes"] / MIB
    figures["Peak memory, MiB"] = grown["peak_kib"] / 1024
    sh(f"{pool.ctl} flush")
    drop_caches()
    sh("archivefs --version")
    figures["Mount, ms"] = 1000 * pool.mount()
    figures["`status`, ms"] = milliseconds(f"{pool.ctl} status")
    figures["`flush` of one file, ms"] = milliseconds(f"{pool.ctl} flush", "date >m/changed")
    pool.unmount()
    return figures


def snapshots(pool: Pool, files: int) -> None:
    """Compares the pool, once it has 1,000 snapshots, with a copy that has none."""
    sh("mkdir twin; cp -a pool.toml cache d? twin; sync")
    figures = growpool(f"--snapshots pool.toml twin/pool.toml {files}")
    print_titles([f"{files:,} files, µs", "No snapshot", "1,000 snapshots", "Ratio"])
    for run, where in RUNS:
        for name in OPERATIONS:
            none, many = figures[f"without_{name}_{run}"], figures[f"with_{name}_{run}"]
            print_row([f"{name}, {where}", f"{none:.1f}", f"{many:.1f}", f"{many / none:.2f}"])
    pool.mount()
    print()
    print_titles(["With those snapshots", "ms"])
    print_row(["Taking one, with its commit: median and longest of 1,000",
               f"{figures['median_ms']:.1f}, {figures['longest_ms']:.1f}"])
    for verb in ["create", "diff 500 501", "list"]:
        time_taken = milliseconds(f"{pool.ctl} snapshot {verb}", "date >m/changed")
        print_row([f"`snapshot {verb}`", f"{time_taken:.0f}"])
    pool.unmount()


def library(small: int, large: int) -> None:
    pool = Pool()
    few = measure_grown_pool(pool, 0, small)
    many = measure_grown_pool(pool, small, large)
    print_titles(["", f"{small:,} files", f"{large:,} files", "Ratio"])
    for name, figure in few.items():
        print_row([name, f"{figure:.1f}", f"{many[name]:.1f}", f"{many[name] / figure:.2f}"])
    print()
    snapshots(pool, large)


def large_directory(pool: Pool, files: int) -> None:
    os.mkdir("m/large")
    tenths = []
    for tenth in range(10):
        start = time.monotonic()
        for i in range(tenth * files // 10, (tenth + 1) * files // 10):
            os.close(os.open(f"m/large/IMG_{i * 7919 % files}.jpg", os.O_CREAT | os.O_WRONLY))
        tenths.append(1e7 * (time.monotonic() - start) / files)
    print_row([f"Creating {files:,} files in one directory",
               f"{tenths[0]:.0f} µs each at first, {tenths[-1]:.0f} µs at the end; "
               f"peak memory {pool.figure('VmHWM') / 1024:.0f} MiB"])
    pool.unmount()
    drop_caches()
    pool.mount()
    start = time.monotonic()
    with os.scandir("m/large") as entries:
        next(entries)
        print_row(["Its first entry, cold", f"{1000 * (time.monotonic() - start):.0f} ms"])
        listed = 1 + sum(1 for _ in zip(range(files // 2), entries))
        half = pool.figure("VmRSS")
        listed += sum(1 for _ in entries)
    assert listed == files
    whole = pool.figure("VmRSS")
    print_row(["Listing it", f"{time.monotonic() - start:.1f} s; {whole / 1024:.0f} MiB; "
               f"{2048 * (whole - half) / files:.0f} bytes more for each inode of the second half"])


def odd_files(pool: Pool, extents: int) -> None:
    with open("m/sparse", "wb", buffering=0) as sparse, open("m/torn", "wb", buffering=0) as torn:
        os.pwrite(sparse.fileno(), b"end", 10**12)
        for i in range(extents):
            os.pwrite(torn.fileno(), b"x", 4096 * i)
    pool.unmount()
    pool.mount()
    for name, title in [("sparse", "A sparse file of 1 TB"), ("torn", f"{extents:,} extents")]:
        start = time.monotonic()
        with open(f"m/{name}", "rb", buffering=0) as file:
            assert file.seek(-1, os.SEEK_END) > 0 and file.read(1) in (b"d", b"x")
        print_row([f"{title}: open, and read the last byte",
                   f"{1000 * (time.monotonic() - start):.1f} ms"])
    print_row(["Reading all of the latter", f"{timed('dd if=m/torn bs=1M status=none'):.1f} s"])


def crowd(pool: Pool) -> None:
    make_tree(Path("tree"), 5000)
    copies = in_parallel(f"rsync -a --inplace tree m/crowd/{i}" for i in range(8))
    beside = ["find m/crowd -size +0", f"{pool.ctl} status",
              f"{pool.ctl} flush; {pool.ctl} scrub --all"]
    loops = [f"until [[ -e done ]]; do {script}; done" for script in beside]
    sh("mkdir m/crowd")
    seconds = timed(in_parallel([f"trap 'touch done' EXIT; {copies}", *loops]))
    sh("for i in {0..7}; do diff -r tree m/crowd/$i/tree; done")
    print_row(["Eight rsyncs, beside `find`, `status`, `flush` and `scrub`",
               f"No error; {seconds:.0f} s for 40,000 files"])


def processor_milliseconds(pool: Pool) -> float:
    tasks = pool.proc("task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e6


def rack() -> None:
    figures = Path(__file__).resolve().parents[1] / "simulation-figures"
    config = sh(f"{shlex.quote(str(figures))} --rack")
    config = config.replace("/ssd/archive", "cache").replace("/mnt/", "").replace('"14s"', '"1ms"')
    for name in re.findall(r'^path = "(.*)"$', config, re.MULTILINE):
        os.mkdir(name)
    pool = Pool(config)
    mount = pool.mount()
    sh("head -c 8M /dev/urandom >source")
    sh(f"for i in {{1..12}}; do cp source m/$i; {pool.ctl} flush; {pool.ctl} sleep; done")
    sh(f"{pool.ctl} evict")
    time.sleep(12)  # Threads end after ten idle seconds.
    sh(in_parallel(f"cmp source m/{i}" for i in range(1, 13)))
    spinning = sh(f"{pool.ctl} status --json").count('"active"')
    busy = pool.figure("Threads")
    status = milliseconds(f"{pool.ctl} status")
    sh(f"{pool.ctl} sleep")
    time.sleep(35)  # And the keeper's last look is after thirty.
    before = processor_milliseconds(pool)
    assert before > 0, "this kernel does not count processor time in schedstat"
    time.sleep(10)
    print_row(["1,152 emulated disks",
               f"Mount {1000 * mount:.0f} ms, `status` {status:.0f} ms; {busy} threads with "
               f"{spinning} disks spinning, {pool.figure('Threads')} with none"])
    print_row(["That pool, idle for 10 s",
               f"{processor_milliseconds(pool) - before:.2f} ms of processor time"])
    pool.unmount()


def main() -> None:
    parts = ["library", "mount", "rack"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1_000_000)
    parser.add_argument("--library-files", type=int, default=10_000_000)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    if "library" in args.only:
        with scratch():
            library(args.files, args.library_files)
        print()
    if args.only != ["library"]:
        print_titles(["Through a mount", "Result"])
    if "mount" in args.only:
        with scratch():
            pool = Pool()
            pool.mount()
            large_directory(pool, args.files)
            odd_files(pool, args.files)
            crowd(pool)
            pool.unmount()
    if "rack" in args.only:
        with scratch():
            rack()


if __name__ == "__main__":
    main()
