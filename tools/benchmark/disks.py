"""Destage, recall, scrub and rebuild at 4+2, on ext4 on emulated hard disks of 100 MB/s."""

import argparse
import os
from pathlib import Path

from common import MIB, Pool, drop_caches, in_parallel, print_row, print_titles, scratch, sh, timed

# Of file data. Each of the four disks that hold a stripe's data gives its whole speed.
STRIPE_BYTES_A_SECOND = 4 * 100e6


def attach_disks(count: int, memory_mib: int) -> None:
    """Each loop device goes away when it is unmounted."""
    sh(f'mkdir slow; slowdisks "$PWD/slow" {count} 16384 {memory_mib}')
    one = """
        device=$(losetup --find --show --direct-io=on slow/{0})
        echo mq-deadline >/sys/block/"${{device#/dev/}}"/queue/scheduler
        mkfs.ext4 -q -T largefile -J size=16 -E lazy_itable_init=0,nodiscard "$device"
        mkdir d{1}; mount -o noatime "$device" d{1}; losetup --detach "$device"
    """
    sh(in_parallel(one.format(i, i + 1) for i in range(count)))


def shard_mib_in_page_cache() -> float:
    sizes = sh("find d? -path '*/shards/*' -exec fincore --bytes --noheadings --output RES {} +")
    return sum(map(int, sizes.split())) / MIB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=2048)
    mib = parser.parse_args().mib

    def report(title: str, speed: float) -> None:
        share = f"{100 * speed / STRIPE_BYTES_A_SECOND:.0f}%"
        print_row([title, f"{speed / 1e6:.0f}", share, f"{shard_mib_in_page_cache():.0f}"])

    def measure(title: str, script: str, times: int = 1) -> None:
        report(title, times * mib * MIB / timed(script))

    def make_cold() -> None:
        sh(f"{pool.ctl} evict")
        drop_caches()

    with scratch():
        attach_disks(7, 13 * mib // 2 + 1024)
        pool = Pool()
        pool.mount()
        sh(f"head -c {mib // 4}M /dev/urandom >source")
        write = [f"dd if=source bs=1M status=none of=m/{i}" for i in range(4)]
        # They keep nothing in the page cache: a virtual machine can be slower to touch new memory
        # than the disks are to fill it.
        read = [f"dd if=m/{i} of=/dev/null bs=1M iflag=nocache status=none" for i in range(4)]
        print_titles(["Work", "MB/s", "Of 400 MB/s", "MiB of shards left in the page cache"])
        sh("; ".join(write) + "; sync m/3")
        measure("Destage", f"{pool.ctl} flush")
        make_cold()
        measure("Recall", f"{pool.ctl} recall m")
        make_cold()
        measure("One cold reader", "; ".join(read))
        make_cold()
        measure("Four cold readers", in_parallel(read))
        for title, percent in (("at 30%", 30), ("at 2%", 2), ("hung", 0)):
            make_cold()
            os.setxattr("slow/0", "user.percent", str(percent).encode())
            seconds = timed("; ".join(read))
            os.setxattr("slow/0", "user.percent", b"100")
            report(f"One cold reader, with one disk {title}", mib * MIB / seconds)
            sh(f"until {pool.ctl} status; do sleep 1; done")
            pool.unmount()  # This makes the pool forget that the disk has lagged.
            pool.mount()
        make_cold()
        measure("Scrub", f"{pool.ctl} scrub --all")
        measure("Rebuild", f"{pool.ctl} disk replace d1 d7")
        sh(f"cmp source m/0; cmp source m/3; rm m/?; {pool.ctl} compact")

        # They write three times what the cache holds, and so wait for the disks.
        pool.unmount()
        config = Path("pool.toml")
        config.write_text(config.read_text().replace("16GiB", f"{mib}MiB"))
        pool.mount()
        thrice = in_parallel("; ".join(f"{one}.{n}" for n in range(3)) for one in write)
        measure("Four writers, until all is destaged", f"{thrice}; {pool.ctl} flush", 3)
        pool.unmount()


if __name__ == "__main__":
    main()
