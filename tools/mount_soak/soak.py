"""The soak's rounds. In each, all threads work for a while, and then the pool is checked."""

import random
import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from . import oracle, verbs
from .caches import CacheChanger
from .disks import CHANGES, STALLS, DiskChanger
from .mirrors import MirrorStaller
from .model import Failure, Tree, require_equal, subtree
from .pool import Reply
from .recorder import WRITERS, Recorder
from .settings import SettingsChanger
from .snapshots import SnapshotTaker
from .tree_reader import read_tree
from .world import World
from .writer import FIXED_DIRECTORIES, Writer

FEATURES = (
    "cache-changes", "cache-losses", "disk-changes", "reloads", "snapshots", "space-checks",
    "stalls")

# A target of 1 keeps the writers writing into a full pool.
_FILL_TARGETS = (0.5, 0.9, 1.0, 1.0)
_ROUNDS_BETWEEN_EMPTYING = 40
# An emptied pool may offer this much less than a new one, since its catalog may be larger.
_SPACE_TOLERANCE = 0.03


def _shuffled_forever(rng: random.Random, items: Sequence[str]) -> Iterator[str]:
    """Yields each item once before any is repeated, so that a short run meets most of them."""
    while True:
        yield from rng.sample(items, len(items))


class Soak:
    """Takes a pool that is new and mounted. `without` names the FEATURES to leave out."""

    def __init__(self, world: World, seed: int, without: Sequence[str]) -> None:
        self._world = world
        self._pool = world.pool
        self._supervisor = world.supervisor
        self._rng = random.Random(seed)
        self._without = without
        self._disks = DiskChanger(world, self._new_rng())
        changes = CHANGES if "stalls" in without else CHANGES + STALLS
        self._changes = _shuffled_forever(self._new_rng(), changes)
        self._mirrors = MirrorStaller(world, self._new_rng())
        self._caches = CacheChanger(world, self._new_rng())
        self._settings = SettingsChanger(world, self._new_rng())
        self._snapshots = SnapshotTaker(world, self._new_rng())
        self._first_available = self._pool.space()[0]
        self._histories: list[oracle.History] = []
        self._directories: list[Path] = []
        self._recovered = 0.0

    def run(self, seconds: float) -> None:
        loss = "kill" if "cache-losses" in self._without else "cache loss"
        endings = _shuffled_forever(self._new_rng(), ["kill", "kill", loss, loss, "unmount"])
        deadline = self._supervisor.now() + seconds
        rounds = 0
        while True:
            self._make_subtrees()
            for _ in range(_ROUNDS_BETWEEN_EMPTYING):
                # However slow the machine is, the first four rounds have a kill and a cache loss.
                if rounds >= 4 and self._supervisor.now() >= deadline:
                    break
                self._round(next(endings))
                rounds += 1
            self._round("emptying")
            if self._supervisor.now() >= deadline:
                break
        self._pool.unmount(by_signal=False)

    def _new_rng(self) -> random.Random:
        return random.Random(self._rng.getrandbits(64))

    def _make_subtrees(self) -> None:
        tops = [f"w{number}" for number in range(WRITERS)]
        self._directories = [
            self._pool.mount_point / top / name for top in tops for name in FIXED_DIRECTORIES]
        with self._supervisor.must_end("making the writers' directories"):
            for directory in self._directories:
                directory.mkdir(parents=True)
        tree, now = self._read(self._pool.mount_point), self._supervisor.now()
        self._histories = [oracle.History(top, subtree(tree, top), now) for top in tops]
        verbs.flush(self._world)

    def _round(self, ending: str) -> None:
        self._supervisor.trace(f"a round that ends in: {ending}")
        self._work(ending)
        if ending == "cache loss":
            self._lose_caches()
        elif ending == "kill":
            self._mirrors.mount()
            self._adopt(self._read(self._pool.mount_point), self._world.synced)
        else:
            if ending == "unmount":
                self._pool.unmount(by_signal=self._rng.random() < 0.5)
                self._mirrors.mount()
            expected = {path: node for each in self._histories for path, node in each.tree.items()}
            require_equal(expected, self._read(self._pool.mount_point))
        if ending != "cache loss":
            self._snapshots.check_all()
        start = self._supervisor.now()
        verbs.judge(self._world, self._pool.run("check"), start)
        if ending == "emptying":
            self._empty()
        self._supervisor.count(f"rounds that ended in: {ending}")

    def _work(self, ending: str) -> None:
        """Runs all threads, and ends them by killing the daemon or by letting them finish."""
        world, rng, spawn = self._world, self._rng, self._supervisor.spawn
        world.fill_target = rng.choice(_FILL_TARGETS)
        stop_writers, stop_verbs = threading.Event(), threading.Event()
        writers = [
            spawn(each.top, partial(Writer(world, each, self._new_rng()).run, stop_writers))
            for each in self._histories]
        # Some rounds have few flushes, so that a cache loss has further to go back.
        flushes = rng.random() < 0.5
        administrators = [
            spawn(name, partial(verbs.run_upkeep, world, self._new_rng(), stop_verbs, flushes))
            for name in ("upkeep0", "upkeep1")]
        administrators.append(spawn("cache", partial(
            verbs.run_cache_verbs, world, self._new_rng(), stop_verbs, self._directories)))
        if "reloads" not in self._without:
            administrators.append(spawn("settings", partial(self._settings.work, stop_verbs)))
        if "snapshots" not in self._without:
            administrators.append(
                spawn("snapshots", partial(self._snapshots.work, self._histories, stop_verbs)))
        changes = ending != "emptying" and "disk-changes" not in self._without
        change_delay = rng.uniform(0, 2) if changes and rng.random() < 0.5 else None
        disks = spawn("disks", partial(self._change_disks, change_delay, ending))
        may_stall = ending != "emptying" and "stalls" not in self._without
        moves = ending != "emptying" and "cache-changes" not in self._without
        move_delay = rng.uniform(0, 3) if moves and rng.random() < 0.5 else None
        mirrors = spawn("mirrors", partial(self._change_caches, move_delay, may_stall))

        time.sleep(rng.uniform(0.2, 2))
        # Until the pool is flushed after a recovery, another one could salvage the same files.
        if rng.random() < 0.5 or (ending == "cache loss" and world.flushed < self._recovered):
            with self._supervisor.must_end("flushing while the writers go on"):
                while not verbs.flush(world):
                    time.sleep(1)
        kills = ending in ("kill", "cache loss")
        if not kills or rng.random() < 0.4:
            disks.join()
            mirrors.join()
        time.sleep(rng.uniform(0, 3))

        if kills:
            self._pool.kill()
        stop_verbs.set()
        for thread in (disks, mirrors, *administrators):
            thread.join()
        stop_writers.set()
        for thread in writers:
            thread.join()
        if kills:
            self._pool.clear_after_kill()

    def _change_disks(self, delay: float | None, ending: str) -> None:
        self._disks.finish()
        if ending == "emptying":
            while self._disks.retire_added_group() or self._disks.retire_added_disk():
                self._disks.finish()
        elif delay is not None:
            time.sleep(delay)
            if self._pool.killed:
                return
            self._disks.start(next(self._changes))
            if self._disks.has_stalled_disk and self._rng.random() < 0.3:
                return  # The stall lasts through the end of the round.
        self._disks.finish()

    def _change_caches(self, delay: float | None, may_stall: bool) -> None:
        self._caches.finish()
        if delay is not None and self._mirrors.is_idle:
            time.sleep(delay)
            self._caches.start()
            self._caches.finish()
        self._mirrors.work(may_stall)

    def _read(self, root: Path) -> Tree:
        self._supervisor.trace(f"reading all of {root.name}")
        with self._supervisor.must_end(f"reading all of {root}"):
            try:
                return read_tree(root)
            except OSError as error:
                raise Failure(f"not every byte can be read: {error}") from None

    def _adopt(self, found: Tree, floor: float) -> None:
        """Requires `found` to be the model at one instant, and takes the model back to it."""
        _, last = oracle.find_instants(self._histories, found, floor)
        now = self._supervisor.now()
        for history in self._histories:
            count = len(history.versions)
            history.roll_back(subtree(found, history.top), last, now)
            self._supervisor.count("calls undone by recoveries", count - len(history.versions))
        self._world.note_synced(now)

    def _check_restored(self, found: Tree) -> tuple[Tree, str | None]:
        """Checks a tree from the data disks. Returns its two parts, as `split_salvage` does."""
        restored, salvage = oracle.split_salvage(found)
        first, _ = oracle.find_instants(self._histories, restored, self._world.flushed)
        if salvage:
            files = oracle.check_salvage(self._histories, found, salvage, first)
            self._supervisor.count("files salvaged", files)
        return restored, salvage

    def _lose_caches(self) -> None:
        # `recover` fills only directories that work.
        self._mirrors.end()
        self._pool.lose_caches()
        destroyed = [] if "disk-changes" in self._without else self._disks.destroy_within_parity()
        if self._rng.random() < 0.4:
            # This lies outside the pool's tmpfs, which has user xattrs only from Linux 6.6 on.
            target = self._pool.top.parent / "extracted"
            reply = self._pool.run("extract", "--to", target).require(0, 3, 4)
            tree = self._read(target)
            self._check_restored({path: replace(tree[path], inode=None) for path in tree})
            self._check_exit_code(reply, destroyed)
            shutil.rmtree(target)

        reply = self._pool.run("recover").require(0, 3, 4)
        self._mirrors.mount()
        restored, salvage = self._check_restored(self._read(self._pool.mount_point))
        self._check_exit_code(reply, destroyed)
        self._adopt(restored, self._world.flushed)
        self._snapshots.check_all(self._world.flushed)
        if salvage:
            with self._supervisor.must_end("deleting the salvaged files"):
                shutil.rmtree(self._pool.mount_point / salvage)
                Recorder(self._world, self._histories[0]).fsync(".")
        self._recovered = self._supervisor.now()

    @staticmethod
    def _check_exit_code(reply: Reply, destroyed: Sequence[str]) -> None:
        """Requires the exit code of `recover` or `extract` to agree with its report."""
        lost = [file["path"] for file in reply.fields["lost_files"]]
        degraded = any(problem["severity"] != "notice" for problem in reply.fields["problems"])
        if any(oracle.SALVAGE_PREFIX not in path for path in lost):
            raise reply.unexpected()
        if not set(destroyed) <= set(reply.fields["missing_disks"]):
            raise Failure(f"`{reply.command}` does not report all of {destroyed} as missing")
        reply.require(4 if lost else 3 if degraded or destroyed else 0)

    def _run_healthy(self, *words: str) -> None:
        start = self._supervisor.now()
        reply = self._pool.run(*words)
        if not verbs.is_healthy(self._world, reply, start):
            raise reply.unexpected()

    def _empty(self) -> None:
        """Requires all that was accepted to flush, and deleting it to give all space back."""
        verbs.flush(self._world)
        self._run_healthy("scrub", "--all")
        self._snapshots.delete_all()
        with self._supervisor.must_end("deleting everything"):
            for history in self._histories:
                shutil.rmtree(self._pool.mount_point / history.top)
        self._run_healthy("compact")
        self._run_healthy("scrub", "--all")
        if "space-checks" in self._without:
            return
        if files := self._disks.shard_files():
            raise Failure(f"the empty pool keeps {len(files)} shard files, such as {files[0]}")
        available, first = self._pool.space()[0], self._first_available
        self._supervisor.trace(f"the empty pool has {available} of its first {first} bytes")
        if abs(available - first) > _SPACE_TOLERANCE * first:
            raise Failure(f"the empty pool offers {available} bytes, and the new one had {first}")
