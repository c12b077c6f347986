"""Adds and retires disks and groups. Replaces, disconnects, stalls and destroys disks."""

import math
import random
import re
import shutil
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from . import verbs
from .model import Failure
from .pool import Reply
from .progress import require_progress
from .stalls import Stall
from .world import World

CHANGES = (
    "disconnect", "replace a dead disk", "replace a live disk", "add or retire a disk",
    "add or retire a group", "add or retire a group")
STALLS = ("stall", "stall", "replace a stalled disk", "stall briefly")
# A pool that is this full has room for all of its data without any one disk.
_FILL_BEFORE_A_STALL = 0.35


@dataclass(frozen=True)
class Disk:
    name: str
    path: Path
    group: int
    health: str


class DiskChanger:
    """Used by one thread at a time.

    A kill may interrupt a change at any point. So each change is noted before it begins, and
    `finish` goes on with it after the next mount.
    """

    def __init__(self, world: World, rng: random.Random) -> None:
        self._world = world
        self._pool = world.pool
        self._rng = rng
        self._disks: list[Disk] = []
        # These disks count against their groups' parity until the pool is healthy again.
        self._harmed: set[str] = set()
        self._disconnected: Disk | None = None
        self._stalled: tuple[Disk, Stall] | None = None
        self._held_before: Counter[int] = Counter()
        self._replacements: dict[str, Path] = {}
        self._adding: list[Path] = []
        self._retiring: str | None = None
        self._retiring_group: int | None = None
        self._read_status()

    @property
    def is_changing(self) -> bool:
        return self._world.changing_until == math.inf

    @property
    def has_stalled_disk(self) -> bool:
        return self._stalled is not None

    def start(self, change: str) -> None:
        assert not self.is_changing
        self._world.changing_until = math.inf
        disk = self._rng.choice(self._disks)
        if change == "disconnect":
            self._harm(disk, "disconnected")
            self._disconnected = disk
            (disk.path / "archivefs").rename(disk.path.with_suffix(".away"))
            time.sleep(self._rng.uniform(0.2, 3))
        elif change == "replace a dead disk":
            self._destroy(disk)
            time.sleep(self._rng.uniform(0, 1))
        elif change == "replace a live disk":
            self._harm(disk, "replaced while working")
            self._replacements[disk.name] = self._pool.new_disk()
        elif change == "stall briefly":
            # The pool may be too full to do without the disk, so it need not make progress.
            stall = self._begin_stall(disk)
            time.sleep(self._rng.uniform(1, 6))
            self._pool.stalls.end(stall)
            self._stalled = None
        elif change in STALLS:
            self._stall(disk, replace=change != "stall")
        elif change == "add or retire a group":
            if not self.retire_added_group():
                self._add(self._pool.shape.group_size)
        elif not self.retire_added_disk():
            self._add(1)

    def retire_added_group(self) -> bool:
        """If the pool has gained a group, notes any one of its groups for `finish` to retire."""
        if len(self._groups()) <= self._pool.shape.groups:
            return False
        self._world.changing_until = math.inf
        self._retiring_group = self._rng.choice(self._groups())
        return True

    def retire_added_disk(self) -> bool:
        """If a group has grown, notes one of its disks for `finish` to retire."""
        for group in self._groups():
            members = [disk.name for disk in self._disks if disk.group == group]
            if len(members) > self._pool.shape.group_size:
                self._world.changing_until = math.inf
                self._retiring = self._rng.choice(members)
                return True
        return False

    def destroy_within_parity(self) -> list[str]:
        """Destroys some disks of each group, and returns their names."""
        names = []
        if away := self._disconnected:
            # This disk could hold part of a backup that `recover` has to pass over. The manual has
            # the user run `recover` again if such a disk returns, so this one never does.
            self._reconnect()
            self._destroy(away)
        elif self._stalled and (self._stalled[0].path / "archivefs").exists():
            # The same goes for a stalled disk, which also goes on stalling during the recovery.
            self._destroy(self._stalled[0])
        for group in self._groups():
            if group == self._retiring_group:
                continue  # It may have left the pool already.
            members = [disk for disk in self._disks if disk.group == group]
            sound = [disk for disk in members if disk.name not in self._harmed]
            spare = self._pool.shape.parity - (len(members) - len(sound))
            # A disk that is being retired may have left the pool already.
            sound = [disk for disk in sound if disk.name != self._retiring]
            for disk in self._rng.sample(sound, self._rng.choice([0, spare, min(spare, 1)])):
                self._destroy(disk)
                names.append(disk.name)
        return names

    def finish(self) -> None:
        """Completes the change that is under way, and requires the pool to become healthy."""
        if not self.is_changing or self._pool.killed:
            return
        self._reconnect()
        if self._stalled:
            self._pool.stalls.end(self._stalled[1])
            self._stalled = None
        with self._world.supervisor.must_end("the return to health after a disk change"):
            while not self._try_to_finish():
                time.sleep(1)
        in_use = [disk.path for disk in self._disks]
        for path in (self._pool.top / "disks").iterdir():
            if path not in in_use:
                shutil.rmtree(path / "archivefs", ignore_errors=True)
        self._harmed.clear()
        self._replacements.clear()
        self._pool.config.may_be_rewritten = False
        self._adding = []
        self._retiring = self._retiring_group = None
        self._world.changing_until = self._world.supervisor.now()
        self._world.lacking_disk_until = min(
            self._world.lacking_disk_until, self._world.changing_until)
        self._world.needs_room = False

    def shard_files(self) -> list[Path]:
        return [file for disk in self._disks for file in (disk.path / "archivefs/shards").iterdir()]

    def _groups(self) -> list[int]:
        return sorted({disk.group for disk in self._disks})

    def _add(self, count: int) -> None:
        self._adding = [self._pool.new_disk() for _ in range(count)]
        self._pool.config.append("".join(map(self._pool.shape.disk_entry, self._adding)))

    def _harm(self, disk: Disk, how: str) -> None:
        self._world.changing_until = self._world.lacking_disk_until = math.inf
        self._world.supervisor.trace(f"{disk.name} is {how}")
        self._world.supervisor.count(f"disks {how}")
        self._harmed.add(disk.name)

    def _make_room(self) -> None:
        """Has the writers delete files, and keep the pool that empty until `finish`."""
        self._world.needs_room = True
        with self._world.supervisor.must_end("making room for the loss of a disk"):
            while True:
                status = self._pool.run("status").require(0, 3).fields
                if status["available_bytes"] >= (1 - _FILL_BEFORE_A_STALL) * status["total_bytes"]:
                    break
                time.sleep(0.2)
            verbs.flush(self._world, "compact")

    def _begin_stall(self, disk: Disk) -> Stall:
        stall = Stall.choose(disk.path, self._rng)
        self._harm(disk, "stalled")
        self._world.supervisor.count(f"disks that {stall}")
        self._held_before = self._pool.stalls.held_calls(stall)
        self._stalled = disk, stall
        self._pool.stalls.begin(stall)
        return stall

    def _stall(self, disk: Disk, replace: bool) -> None:
        self._make_room()
        stall = self._begin_stall(disk)
        require_progress(self._world, stall, self._held_before, lambda status: any(
            re.match(f"disk {disk.name} .*(hung|slow|not answered)", problem["what"])
            for problem in status.fields["problems"]))
        if replace:
            new = self._replacements[disk.name] = self._pool.new_disk()
            self._run("disk", "replace", disk.name, new)

    def _reconnect(self) -> None:
        if disk := self._disconnected:
            self._world.supervisor.trace(f"{disk.name} is connected again")
            disk.path.with_suffix(".away").rename(disk.path / "archivefs")
            self._disconnected = None

    def _destroy(self, disk: Disk) -> None:
        self._harm(disk, "destroyed")
        in_place = self._rng.random() < 0.5
        if disk.name not in self._replacements:
            self._replacements[disk.name] = disk.path if in_place else self._pool.new_disk()
        # The rename takes all files from the daemon at once. They stay as evidence until `finish`.
        aside = disk.path.with_suffix(".destroyed")
        aside.mkdir(exist_ok=True)
        (disk.path / "archivefs").rename(aside / "archivefs")

    def _try_to_finish(self) -> bool:
        self._read_status()
        if self._adding and all(disk.path not in self._adding for disk in self._disks):
            self._run("disk", "add", *self._adding)
        for disk in self._disks:
            new = self._replacements.get(disk.name)
            if new and (disk.health == "missing" or not (new / "archivefs").exists()):
                self._run("disk", "replace", disk.name, new)
        if any(disk.name == self._retiring for disk in self._disks):
            self._retire("disk", str(self._retiring))
        if self._retiring_group in self._groups():
            self._retire("group", str(self._retiring_group))
        # `restripe` widens the stripes that were written while the group lacked a disk.
        start = self._world.supervisor.now()
        replies = [self._run("rebuild"), self._run("restripe"), self._run("scrub", "--all")]
        replies.append(self._read_status())
        return all(verbs.is_healthy(self._world, reply, start) for reply in replies) and all(
            disk.health == "ok" and not self._is_leaving(disk) for disk in self._disks)

    def _is_leaving(self, disk: Disk) -> bool:
        return disk.name == self._retiring or disk.group == self._retiring_group

    def _retire(self, kind: str, name: str) -> None:
        is_resumed = self._pool.config.may_be_rewritten
        self._pool.config.may_be_rewritten = True
        try:
            self._run(kind, "retire", name)
        except Failure:
            # The daemon goes on with an interrupted retirement by itself, and may have been first.
            self._read_status()
            if not is_resumed or any(map(self._is_leaving, self._disks)):
                raise

    def _run(self, *words: str | Path) -> Reply:
        """Runs a verb that may fail only for lack of room, which the writers then make."""
        reply = self._pool.run(*words)
        if reply.fields.get("lost_files"):
            raise reply.unexpected()
        if reply.error == "no_space" or reply.fields.get("unfinished_blobs"):
            self._world.needs_room = True
            return reply
        return reply.require(0, 3)

    def _read_status(self) -> Reply:
        reply = self._pool.run("status").require(0, 3)
        self._disks = [
            Disk(disk["name"], Path(disk["path"]), disk["group"], disk["health"])
            for disk in reply.fields["disks"]]
        for disk in self._disks:
            if disk.health in ("missing", "failed") and disk.name not in self._harmed:
                raise Failure(f"status calls the sound disk {disk.name} {disk.health}")
        return reply
