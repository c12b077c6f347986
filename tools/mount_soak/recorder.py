"""Makes one writer's system calls on the mount, and records each in that writer's history."""

import errno
import math
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from . import linux, model
from .model import Failure, Node, Tree
from .oracle import History, Version, Write
from .shape import MIB
from .supervisor import Killed
from .tree_reader import read_node, read_range
from .world import World

WRITERS = 3
MAX_WRITE = 3 * MIB // 2

# ENOSPC is right only if `df` shows less than this, just before or after the call. Between those
# two looks, every writer may have taken room for a write.
NEARLY_FULL = WRITERS * MAX_WRITE + MIB


class PoolIsFull(Exception):
    """A call rightly failed with ENOSPC, or wrote only part of its bytes."""


class Recorder:
    """Each change is one system call. An OSError is a failure unless the daemon was killed."""

    def __init__(self, world: World, history: History) -> None:
        self._world = world
        self._history = history
        self._root = world.pool.mount_point
        self._available_before = 0

    @property
    def tree(self) -> Tree:
        return self._history.tree

    def create(self, path: str) -> None:
        after = model.with_entry(self.tree, path, Node(stat.S_IFREG | 0o644))
        with self._change(f"create {path}", after, takes_room=True):
            os.close(os.open(self._root / path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o644))

    def mkdir(self, path: str) -> None:
        after = model.with_entry(self.tree, path, Node(stat.S_IFDIR | 0o755))
        with self._change(f"mkdir {path}", after, takes_room=True):
            os.mkdir(self._root / path, 0o755)

    def symlink(self, path: str, target: bytes) -> None:
        after = model.with_entry(self.tree, path, Node(stat.S_IFLNK | 0o777, target))
        with self._change(f"symlink {path}", after, takes_room=True):
            os.symlink(target, self._root / path)

    def link(self, source: str, path: str) -> None:
        after = model.with_entry(self.tree, path, self.tree[source])
        with self._change(f"link {source} {path}", after, takes_room=True):
            os.link(self._root / source, self._root / path)

    def remove(self, path: str) -> None:
        call = os.rmdir if self.tree[path].is_directory else os.unlink
        with self._change(f"remove {path}", model.without_entry(self.tree, path)):
            call(self._root / path)

    def rename(self, source: str, target: str) -> None:
        after = model.with_rename(self.tree, source, target)
        with self._change(f"rename {source} {target}", after):
            os.rename(self._root / source, self._root / target)

    def write(self, path: str, offset: int, data: bytes, flags: int) -> None:
        before = self.tree
        after = model.with_bytes(before, path, offset, data)
        call = f"write {path} {offset}+{len(data)}"
        with self._open(path, flags) as descriptor:
            with self._change(call, after, True, Write(path, offset, offset + len(data))) as amend:
                count = os.pwrite(descriptor, data, offset)
                # A write that a kill cut short may have stored more than it reports.
                if count < len(data) and not self._world.pool.killed:
                    amend(model.with_bytes(before, path, offset, data[:count]))
        if count < len(data):
            self._accept_full(f"{call} wrote {count} bytes")

    def copy(self, source: str, start: int, length: int, path: str, offset: int) -> None:
        data = self.tree[source].data[start:start + length]
        call = f"copy_file_range {source} {start}+{length} {path} {offset}"
        with self._open(source, os.O_RDONLY) as reading, self._open(path, os.O_WRONLY) as writing:
            with self._change(call, model.with_bytes(self.tree, path, offset, data), True):
                count = os.copy_file_range(reading, writing, length, start, offset)
        if count != length:
            raise Failure(f"{call} copied {count} bytes")

    def truncate(self, path: str, size: int) -> None:
        after = model.with_data(self.tree, path, self.tree[path].data[:size].ljust(size, b"\0"))
        with self._change(f"truncate {path} {size}", after):
            os.truncate(self._root / path, size)

    def punch(self, path: str, offset: int, length: int) -> None:
        after = model.with_bytes(self.tree, path, offset, bytes(length))
        with self._open(path, os.O_WRONLY) as descriptor:
            with self._change(f"punch {path} {offset}+{length}", after):
                linux.punch_hole(descriptor, offset, length)

    def chmod(self, path: str, permissions: int) -> None:
        node = replace(self.tree[path], mode=stat.S_IFMT(self.tree[path].mode) | permissions)
        with self._change(f"chmod {path}", model.with_node(self.tree, path, node)):
            os.chmod(self._root / path, permissions)

    def set_mtime(self, path: str, mtime: int) -> None:
        node = replace(self.tree[path], mtime=mtime)
        with self._change(f"utime {path}", model.with_node(self.tree, path, node)):
            os.utime(self._root / path, ns=(mtime, mtime))

    def set_xattr(self, path: str, name: str, value: bytes) -> None:
        node = replace(self.tree[path], xattrs={**self.tree[path].xattrs, name: value})
        with self._change(f"setxattr {path} {name}", model.with_node(self.tree, path, node), True):
            os.setxattr(self._root / path, name, value)

    def remove_xattr(self, path: str, name: str) -> None:
        rest = {key: value for key, value in self.tree[path].xattrs.items() if key != name}
        after = model.with_node(self.tree, path, replace(self.tree[path], xattrs=rest))
        with self._change(f"removexattr {path} {name}", after):
            os.removexattr(self._root / path, name)

    def fsync(self, path: str) -> None:
        start = self._begin(f"fsync {path}")
        with self._open(path, os.O_RDONLY) as descriptor:
            os.fsync(descriptor)
        if not self._world.pool.killed:
            self._world.note_synced(start)

    def check(self, path: str, drop_pages: bool) -> None:
        """Compares a node's attributes, and its contents or entries, with the model."""
        self._begin(f"check {path}")
        node = self.tree[path]
        try:
            model.require_equal({path: node}, {path: read_node(self._root / path, drop_pages)})
        except Failure as failure:
            model.require_equal({path: node}, {path: read_node(self._root / path)})
            raise Failure(f"{failure}, until the kernel's cached pages are dropped") from None
        if node.is_directory:
            found = sorted(f"{path}/{name}" for name in os.listdir(self._root / path))
            if found != sorted(name for name in self.tree if os.path.dirname(name) == path):
                raise Failure(f"the listing of {path} differs from the model: {found}")

    def check_range(self, path: str, offset: int, length: int) -> None:
        self._begin(f"read {path} {offset}+{length}")
        found = read_range(self._root / path, offset, length, drop_pages=True)
        if found != self.tree[path].data[offset:offset + length]:
            raise Failure(f"{length} bytes at {offset} of {path} differ from the model")

    def _begin(self, call: str) -> float:
        if self._world.pool.killed:
            raise Killed
        self._world.supervisor.trace(call)
        self._world.supervisor.count("call " + call.split()[0])
        return self._world.supervisor.now()

    @contextmanager
    def _open(self, path: str, flags: int) -> Iterator[int]:
        descriptor = os.open(self._root / path, flags)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    @contextmanager
    def _change(
        self, call: str, after: Tree, takes_room: bool = False, write: Write | None = None
    ) -> Iterator[Callable[[Tree], None]]:
        """Records the system call in the body, which may amend `after` by the function it gets."""
        versions = self._history.versions

        def amend(tree: Tree) -> None:
            versions[-1] = replace(versions[-1], tree=tree)

        flushed = self._world.flushed
        if not self._world.keeps_history:
            self._history.forget_before(flushed)
        if takes_room:
            self._available_before = self._world.pool.space()[0]
        versions.append(Version(after, self._begin(call), math.inf, call, write))
        try:
            yield amend
        except OSError as error:
            if self._world.pool.killed:
                raise Killed from None
            if error.errno != errno.ENOSPC or not takes_room:
                raise Failure(f"{call} failed: {error.strerror}") from None
            versions.pop()
            self._accept_full(f"{call} gave ENOSPC")
        end = self._world.supervisor.now()
        if self._world.pool.killed:
            raise Killed
        versions[-1] = replace(versions[-1], end=end)
        amend({path: self._with_stat(path, node) for path, node in self.tree.items()})

    def _with_stat(self, path: str, node: Node) -> Node:
        """Fills in the inode number and mtime that the pool chose."""
        if node.mtime is not None:
            return node
        status = (self._root / path).lstat()
        return replace(node, inode=node.inode or status.st_ino, mtime=status.st_mtime_ns)

    def _accept_full(self, what: str) -> None:
        """Raises PoolIsFull if the pool is nearly full, and Failure if it is not."""
        available = min(self._available_before, self._world.pool.space()[0])
        if self._world.pool.killed:
            raise Killed
        if available >= NEARLY_FULL:
            raise Failure(f"{what}, although df showed {available} bytes available")
        self._world.supervisor.trace(what)
        self._world.supervisor.count("calls refused by a full pool")
        raise PoolIsFull
