"""One workload on ext4, the FUSE floor, mergerfs with SnapRAID, and archivefs, in turn.

Every system's disks are directories on one device, at 4+2, so this measures the software's cost.
"""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import Pool, drop_caches, make_tree, print_row, print_titles, scratch, sh, timed

Times = dict[str, float]

STEPS = {
    "write": "Write, with fsync",
    "rsync": "rsync small files in",
    "protect": "Put under parity",
    "noop": "No-change rsync",
    "find": "find",
    "read": "Read, cold",
    "tar": "tar small files, cold",
    "scrub": "Scrub",
}


@dataclass
class System:
    """Something that is mounted on m, and its commands."""

    protect: str | None = None
    evict: str = "true"
    scrub: str | None = None
    keeps_data: bool = True


def ext4() -> System:
    return System()


def floor() -> System:
    sh('floorfs "$PWD/m"; stat m; echo 4096 >/sys/class/bdi/"$(mountpoint -d m)"/read_ahead_kb')
    return System(keeps_data=False)


def peer() -> System:
    work = Path.cwd()
    options = (
        "cache.files=off,cache.entry=3600,cache.attr=3600,cache.readdir=true,"
        "security_capability=false,category.create=rand,minfreespace=1G,use_ino"
    )
    sh(f'mkdir d{{1..6}}; mergerfs -o {options} "$PWD/d1:$PWD/d2:$PWD/d3:$PWD/d4" "$PWD/m"')
    lines = [f"parity {work}/d5/parity", f"2-parity {work}/d6/parity"]
    lines += [f"content {work}/{place}/content" for place in (".", "d5", "d6")]
    lines += [f"data d{i} {work}/d{i}" for i in range(1, 5)]
    Path("conf").write_text("\n".join(lines) + "\n")
    snapraid = "snapraid -c conf --test-skip-device -q 2>/dev/null"
    return System(protect=f"{snapraid} sync", scrub=f"{snapraid} -p full scrub")


def archivefs() -> System:
    pool = Pool()
    pool.mount()
    return System(f"{pool.ctl} flush", f"{pool.ctl} evict", f"{pool.ctl} scrub --all")


SYSTEMS: dict[str, Callable[[], System]] = {
    "ext4": ext4,
    "floor": floor,
    "peer": peer,
    "archivefs": archivefs,
}


def run(start: Callable[[], System]) -> Times:
    """In a directory beside `source`."""
    sh("mkdir m")
    system = start()
    each = "for i in {1..16}; do dd bs=1M status=none"
    sh("sync; tar cf - -C ../source . | cat >/dev/null")
    times = {"write": timed(f"{each} if=../source/big$i of=m/big$i conv=fsync; done")}
    times["rsync"] = timed("rsync -a ../source/tree m/")
    if system.protect:
        times["protect"] = timed(f"{system.protect}; sync")
    sh(system.evict)
    drop_caches()
    sh("find ../source -size +0 >/dev/null")
    times["noop"] = timed("rsync -a ../source/tree m/")
    drop_caches()
    times["find"] = timed("find m/tree -printf '%s\\n'")
    times["read"] = timed(f"{each} if=m/big$i of=/dev/null; done")
    times["tar"] = timed("tar cf - -C m tree | cat")
    if system.scrub:
        drop_caches()
        times["scrub"] = timed(system.scrub)
    if system.keeps_data:
        sh("diff -r ../source m")
    return times


def print_table(runs: dict[str, list[Times]]) -> None:
    print_titles(["Step", "ext4", "FUSE floor", "mergerfs + SnapRAID", "archivefs",
                  "Times faster", "Against the slower of ext4 and the floor"])
    for step, title in STEPS.items():
        median = {name: statistics.median(times[step] for times in all_times)
                  for name, all_times in runs.items() if all_times and step in all_times[0]}
        cells = [f"{median[name]:.2f}" if name in median else "" for name in SYSTEMS]
        ours = median.get("archivefs")
        bound = max(median.get("ext4", 0), median.get("floor", 0))
        cells.append(f"{median['peer'] / ours:.1f}" if ours and "peer" in median else "")
        cells.append(f"{ours / bound:.2f}" if ours and bound else "")
        print_row([title, *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=2048)
    parser.add_argument("--files", type=int, default=20000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    args = parser.parse_args()
    runs: dict[str, list[Times]] = {name: [] for name in SYSTEMS}
    with scratch() as top:
        make_tree(top / "source/tree", args.files)
        # Several large files, because SnapRAID cannot spread a single one over its disks.
        sh(f"for i in {{1..16}}; do head -c {args.mib // 16}M /dev/urandom >source/big$i; done")
        for _ in range(args.runs):
            for name in args.only:
                with scratch(top):
                    runs[name].append(run(SYSTEMS[name]))
    print_table(runs)


if __name__ == "__main__":
    main()
