"""Takes and deletes snapshots, and requires each to keep the contents that it was taken with."""

import copy
import math
import random
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from . import oracle, verbs
from .model import Failure, Tree, differences
from .recorder import NEARLY_FULL
from .supervisor import Killed
from .tree_reader import read_tree
from .world import World

_MAX_SNAPSHOTS = 2
_MEAN_PAUSE_SECONDS = 0.7


@dataclass
class Snapshot:
    """The times are infinite until their events have happened."""

    name: str
    create_began: float
    created: float = math.inf
    delete_began: float = math.inf
    deleted: float = math.inf
    # The writers' histories around its creation, and then what it was first seen to hold.
    histories: list[oracle.History] = field(default_factory=list)
    tree: Tree | None = None


def _frozen(history: oracle.History) -> oracle.History:
    frozen = copy.copy(history)
    frozen.versions = list(history.versions)
    return frozen


class SnapshotTaker:
    """Used by one thread at a time."""

    def __init__(self, world: World, rng: random.Random) -> None:
        self._world = world
        self._pool = world.pool
        self._now = world.supervisor.now
        self._rng = rng
        self._taken = 0
        # A deleted snapshot stays here for as long as the loss of the caches could bring it back.
        self._snapshots: list[Snapshot] = []

    def work(self, histories: Sequence[oracle.History], stop: threading.Event) -> None:
        """Runs beside the writers for one round."""
        while not stop.wait(self._rng.expovariate(1 / _MEAN_PAUSE_SECONDS)):
            present = self._present()
            if self._world.needs_room:
                self.delete_all()
            elif self._rng.randrange(_MAX_SNAPSHOTS + 1) > len(present):
                self._create(histories)
            elif present and self._rng.random() < 0.4:
                self._delete(self._rng.choice(present))
            elif present:
                self._check(self._rng.choice(present))

    def delete_all(self) -> None:
        for snapshot in self._present():
            self._delete(snapshot)

    def check_all(self, durable_before: float = math.inf) -> None:
        """After a round, requires each verb that ended before that time to have had its effect."""
        listed = self._pool.run("snapshot", "list").require(0, 3).fields["snapshots"]
        names = {each["name"] for each in listed}
        if unknown := names - {each.name for each in self._snapshots
                               if not each.deleted < durable_before}:
            raise Failure(f"the deleted snapshots {unknown} have come back")
        for snapshot in self._snapshots:
            if snapshot.name in names:
                snapshot.created = min(snapshot.created, self._now())
                snapshot.delete_began = snapshot.deleted = math.inf
                self._check(snapshot)
            elif snapshot.created < durable_before and snapshot.delete_began == math.inf:
                raise Failure(f"the snapshot {snapshot.name} is gone")
            else:
                snapshot.delete_began = snapshot.deleted = min(snapshot.deleted, self._now())
        self._snapshots = [each for each in self._snapshots if each.deleted >= self._world.flushed]

    def _present(self) -> list[Snapshot]:
        return [each for each in self._snapshots if each.delete_began == math.inf]

    def _create(self, histories: Sequence[oracle.History]) -> None:
        self._taken += 1
        available = self._space()
        self._world.keeps_history = True
        snapshot = Snapshot(f"s{self._taken}", self._now())
        self._snapshots.append(snapshot)
        try:
            reply = self._pool.run("snapshot", "create", snapshot.name)
            snapshot.created = self._now()
        finally:
            snapshot.histories = [_frozen(history) for history in histories]
            self._world.keeps_history = False
        excuses = ["no_space"] if min(available, self._space()) < NEARLY_FULL else []
        if not verbs.judge(self._world, reply, snapshot.create_began, *excuses):
            self._snapshots.remove(snapshot)

    def _delete(self, snapshot: Snapshot) -> None:
        snapshot.delete_began = self._now()
        reply = self._pool.run("snapshot", "delete", snapshot.name)
        verbs.judge(self._world, reply, snapshot.delete_began)
        snapshot.deleted = self._now()

    def _space(self) -> int:
        try:
            return self._pool.space()[0]
        except OSError:
            if self._pool.killed:
                return 0
            raise

    def _read(self, snapshot: Snapshot) -> Tree:
        self._world.supervisor.trace(f"reading all of the snapshot {snapshot.name}")
        try:
            with self._world.supervisor.must_end(f"reading the snapshot {snapshot.name}"):
                found = read_tree(self._pool.mount_point / ".archivefs/snapshots" / snapshot.name)
        except (OSError, Failure) as error:
            if not self._pool.killed:
                raise Failure(f"the snapshot {snapshot.name} cannot be read: {error}") from None
        if self._pool.killed:
            raise Killed
        # Files have other inode numbers in a snapshot than in the tree.
        return {path: replace(node, inode=None) for path, node in found.items()}

    def _check(self, snapshot: Snapshot) -> None:
        found = self._read(snapshot)
        self._world.supervisor.count("snapshots read in full")
        if snapshot.tree is not None:
            if problems := list(differences(snapshot.tree, found)):
                raise Failure(f"the snapshot {snapshot.name} has changed: {problems[:10]}")
            return
        try:
            first, _ = oracle.find_instants(snapshot.histories, found, snapshot.create_began)
        except Failure as failure:
            raise Failure(f"in the snapshot {snapshot.name}, {failure}") from None
        if first > snapshot.created:
            raise Failure(f"the snapshot {snapshot.name} has changes that came after it")
        snapshot.tree, snapshot.histories = found, []
