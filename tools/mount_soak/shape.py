"""The pool's configuration, which the seed chooses."""

import json
import random
from dataclasses import dataclass
from pathlib import Path

KIB = 1 << 10
MIB = 1 << 20
CACHE_SIZE = 8 * MIB

# The pool is so small that the writers fill it in a few seconds.
_USABLE_BYTES = 32 * MIB
_RESERVE_ON_DISK = MIB


@dataclass(frozen=True)
class Shape:
    groups: int
    group_size: int
    data: int
    parity: int
    caches: int
    flush_after: str
    idle: str
    groups_take_turns: bool

    @staticmethod
    def from_seed(seed: int) -> "Shape":
        """Any four seeds in a row cover one and two groups with one and two cache directories."""
        rng = random.Random(seed)
        groups = 1 + seed % 2
        data, parity = rng.choice([(2, 1), (3, 1), (2, 2), (3, 2), (4, 2)])
        return Shape(
            groups=groups,
            group_size=data + parity + rng.randrange(2),
            data=data,
            parity=parity,
            caches=1 + seed // 2 % 2,
            flush_after=rng.choice(["1s", "2s", "5s"]),
            idle=rng.choice(["100ms", "500ms", "2s"]),
            groups_take_turns=groups > 1 and rng.random() < 0.3)

    @property
    def disks(self) -> int:
        return self.groups * self.group_size

    @property
    def disk_capacity(self) -> int:
        raw = _USABLE_BYTES * (self.data + self.parity) // self.data
        return raw // self.disks + _RESERVE_ON_DISK

    def disk_entry(self, path: Path) -> str:
        return (
            f'\n[[disk]]\nname = "{path.name}"\npath = {json.dumps(str(path))}\n'
            f'capacity = "{self.disk_capacity // KIB}KiB"\n')

    def config(self, caches: list[Path], disks: list[Path]) -> str:
        lines = [
            "[pool]",
            f"cache = {json.dumps([str(cache) for cache in caches])}",
            f'cache_size = "{CACHE_SIZE // MIB}MiB"',
            f"data = {self.data}",
            f"parity = {self.parity}",
            f"group_size = {self.group_size}",
            f'flush_after = "{self.flush_after}"',
            'io_timeout = "4s"',
            "[monitor]",
            'unprotected_after = "1h"',
            "smartctl = []",
            "[power]",
            'method = "emulated"',
            'spin_up_time = "20ms"',
            'max_reorder = "1s"',
            f'idle = "{self.idle}"',
            # The lower limit leaves room for one added disk.
            f"max_spinning = {self.group_size + 1 if self.groups_take_turns else 100}",
        ]
        return "\n".join(lines) + "\n" + "".join(self.disk_entry(disk) for disk in disks)
