"""A user who makes random changes in one subtree, and reads them back."""

import os
import random
import threading
from collections.abc import Callable

from .model import Failure, is_within
from .oracle import History
from .recorder import MAX_WRITE, PoolIsFull, Recorder
from .shape import KIB, MIB
from .supervisor import Killed
from .world import World

# Each subtree always has these directories, so that verbs can name them.
FIXED_DIRECTORIES = ("a", "b", "c", "d")

_MAX_NAMES = 80
_MAX_FILE_SIZE = 4 * MIB
_MEAN_PAUSE_SECONDS = 0.05
_FILL_WHEN_ROOM_IS_NEEDED = 0.25


class Writer:
    def __init__(self, world: World, history: History, rng: random.Random) -> None:
        self._world = world
        self._calls = Recorder(world, history)
        self._fixed = [f"{history.top}/{name}" for name in FIXED_DIRECTORIES]
        self._top = history.top
        self._rng = rng
        self._last_written = self._top

    def run(self, stop: threading.Event) -> None:
        # Some rounds have no fsync, so that a crash has further to go back.
        syncs = self._rng.random() < 0.5
        try:
            while not stop.wait(self._rng.expovariate(1 / _MEAN_PAUSE_SECONDS)):
                with self._world.supervisor.must_end(f"a call in {self._top}"):
                    self._step(syncs)
        except OSError as error:
            if self._world.pool.killed:
                raise Killed from None
            raise Failure(f"a call in {self._top} failed: {error}") from None

    def _step(self, syncs: bool) -> None:
        available, total = self._world.pool.space()
        target = _FILL_WHEN_ROOM_IS_NEEDED if self._world.needs_room else self._world.fill_target
        grows = total - available <= target * total
        may_add = len(self._calls.tree) < _MAX_NAMES
        actions: list[tuple[float, Callable[[], None]]] = [
            (25 * may_add if grows else 3 * may_add, self._create),
            (30 if grows else 3, self._append),
            (3 if grows else 30, self._remove),
            (10, self._overwrite),
            (6, self._replace),
            (2, self._pack),
            (4, self._copy),
            (3, self._truncate),
            (2, self._punch),
            (5, self._rename),
            (4 * may_add, self._add_name),
            (7, self._change_attribute),
            (14, self._read),
            (2 * syncs, lambda: self._calls.fsync(self._file())),
        ]
        [action] = self._rng.choices([a for _, a in actions], [weight for weight, _ in actions])
        try:
            (action if self._files() else self._create)()
        except PoolIsFull:
            self._world.note_progress("writes", self._top)
            # The refused call must have changed no more than it reported.
            if self._last_written in self._calls.tree:
                self._calls.check(self._last_written, drop_pages=self._rng.random() < 0.5)

    def _files(self) -> list[str]:
        return [path for path, node in self._calls.tree.items() if node.is_file]

    def _file(self) -> str:
        return self._rng.choice(self._files())

    def _other_file(self, path: str) -> str | None:
        tree = self._calls.tree
        others = [other for other in self._files() if tree[other].inode != tree[path].inode]
        return self._rng.choice(others) if others else None

    def _movable(self) -> str:
        fixed = (self._top, *self._fixed)
        return self._rng.choice([path for path in self._calls.tree if path not in fixed])

    def _new_path(self, outside: str = "") -> str:
        parents = [
            path for path, node in self._calls.tree.items()
            if node.is_directory and path.count("/") < 3 and not is_within(path, outside)]
        return f"{self._rng.choice(parents)}/{self._rng.getrandbits(48):012x}"

    def _size(self, path: str) -> int:
        return len(self._calls.tree[path].data)

    def _length(self) -> int:
        return self._rng.randint(1, self._rng.choice([200, 8 * KIB, 300 * KIB, MAX_WRITE]))

    def _offset(self, path: str) -> int:
        """Returns an offset in the file, or now and then one that leaves a hole after its end."""
        end = self._size(path) + self._rng.choice([0, 0, 0, 200 * KIB])
        return self._rng.randint(0, min(end, _MAX_FILE_SIZE))

    def _range(self, path: str) -> tuple[int, int]:
        """Returns the offset and length of some of the bytes of a file that is not empty."""
        offset = self._rng.randrange(self._size(path))
        return offset, min(self._length(), self._size(path) - offset)

    def _write(self, path: str, offset: int, data: bytes | None = None, flags: int = 0) -> None:
        # The daemon has a write-only descriptor bypass the page cache, and a read-write one use it.
        flags |= self._rng.choice([os.O_WRONLY, os.O_RDWR])
        self._last_written = path
        self._calls.write(path, offset, data or self._rng.randbytes(self._length()), flags)
        self._world.note_progress("writes", self._top)

    def _new_file(self) -> str:
        path = self._new_path()
        self._calls.create(path)
        return path

    def _create(self) -> None:
        self._write(self._new_file(), 0)

    def _append(self) -> None:
        path = self._file()
        if self._size(path) < _MAX_FILE_SIZE:
            self._write(path, self._size(path), flags=os.O_APPEND)

    def _overwrite(self) -> None:
        path = self._file()
        self._write(path, self._offset(path))

    def _replace(self) -> None:
        """Updates a file as rsync does, by renaming a new one over it."""
        path, new = self._file(), self._new_file()
        self._write(new, 0)
        self._calls.set_mtime(new, self._rng.randrange(2 * 10**18))
        self._calls.rename(new, path)

    def _pack(self) -> None:
        """Joins some files into one, and then deletes them."""
        files = [path for path in self._files() if 0 < self._size(path) <= MAX_WRITE]
        originals = self._rng.sample(files, min(len(files), 4))
        pack = self._new_file()
        shares_data = self._rng.random() < 0.3
        for path in originals:
            if shares_data:
                self._calls.copy(path, 0, self._size(path), pack, self._size(pack))
            else:
                self._write(pack, self._size(pack), self._calls.tree[path].data)
        for path in originals:
            self._calls.remove(path)

    def _copy(self) -> None:
        source = self._file()
        target = self._other_file(source)
        if target and self._size(source) > 0:
            self._last_written = target
            self._calls.copy(source, *self._range(source), target, self._offset(target))

    def _truncate(self) -> None:
        path = self._file()
        self._calls.truncate(path, self._rng.choice([0, self._offset(path), self._offset(path)]))

    def _punch(self) -> None:
        path = self._file()
        if self._size(path) > 0:
            self._calls.punch(path, *self._range(path))

    def _remove(self) -> None:
        top = self._movable()
        for path in sorted(self._calls.tree, reverse=True):
            if is_within(path, top):
                self._calls.remove(path)

    def _rename(self) -> None:
        source = self._movable()
        target = None
        if self._calls.tree[source].is_file and self._rng.random() < 0.3:
            target = self._other_file(source)
        self._calls.rename(source, target or self._new_path(outside=source))

    def _add_name(self) -> None:
        kind = self._rng.randrange(3)
        if kind == 0:
            self._calls.mkdir(self._new_path())
        elif kind == 1:
            self._calls.symlink(self._new_path(), self._rng.randbytes(20).hex().encode())
        else:
            self._calls.link(self._file(), self._new_path())

    def _change_attribute(self) -> None:
        path = self._rng.choice(self._files() + self._fixed)
        name = f"user.{self._rng.randrange(3)}"
        kind = self._rng.randrange(5)
        if kind == 0:
            self._calls.chmod(path, 0o700 | self._rng.randrange(0o100))
        elif kind == 1:
            self._calls.set_mtime(path, self._rng.randrange(2 * 10**18))
        elif kind == 2 and name in self._calls.tree[path].xattrs:
            self._calls.remove_xattr(path, name)
        else:
            # `extract` must be able to fit all of a file's attributes into one block of ext4.
            self._calls.set_xattr(path, name, self._rng.randbytes(self._rng.randrange(1200)))

    def _read(self) -> None:
        path = self._rng.choice(list(self._calls.tree))
        if self._calls.tree[path].is_file and self._rng.random() < 0.5:
            self._calls.check_range(path, self._offset(path), self._length())
        else:
            self._calls.check(path, drop_pages=self._rng.random() < 0.7)
        if self._calls.tree[path].is_file:
            self._world.note_progress("reads", self._top)
