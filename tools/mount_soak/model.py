"""The model of a tree of files. Each change returns a new tree, so that old ones can be kept."""

import stat
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os.path import dirname


class Failure(Exception):
    """The pool broke a promise."""


@dataclass(frozen=True)
class Node:
    """A file, directory or symbolic link. Hard links are equal nodes under several paths.

    The pool chooses `inode` and `mtime`. They are None until they have been read from it, and None
    matches any value.
    """

    mode: int
    data: bytes = b""
    xattrs: Mapping[str, bytes] = field(default_factory=dict)
    inode: int | None = None
    mtime: int | None = None

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.mode)

    @property
    def is_directory(self) -> bool:
        return stat.S_ISDIR(self.mode)


# The keys are paths from the pool's root.
Tree = Mapping[str, Node]


def is_within(path: str, top: str) -> bool:
    return path == top or path.startswith(top + "/")


def subtree(tree: Tree, top: str) -> Tree:
    return {path: node for path, node in tree.items() if is_within(path, top)}


def with_node(tree: Tree, path: str, node: Node) -> Tree:
    """Replaces the node at `path`, under all of its names."""
    inode = tree[path].inode
    return {
        name: node if name == path or (inode is not None and old.inode == inode) else old
        for name, old in tree.items()
    }


def with_data(tree: Tree, path: str, data: bytes) -> Tree:
    return with_node(tree, path, replace(tree[path], data=data, mtime=None))


def with_bytes(tree: Tree, path: str, offset: int, data: bytes) -> Tree:
    old = tree[path].data
    return with_data(tree, path, old[:offset].ljust(offset, b"\0") + data + old[offset+len(data):])


def with_entry(tree: Tree, path: str, node: Node) -> Tree:
    return _with_parent_modified({**tree, path: node}, path)


def without_entry(tree: Tree, path: str) -> Tree:
    return _with_parent_modified({name: tree[name] for name in tree if name != path}, path)


def with_rename(tree: Tree, source: str, target: str) -> Tree:
    moved = {
        target + name[len(source):] if is_within(name, source) else name: node
        for name, node in tree.items()
        if name != target
    }
    return _with_parent_modified(_with_parent_modified(moved, source), target)


def _with_parent_modified(tree: Tree, path: str) -> Tree:
    parent = dirname(path)
    return {**tree, parent: replace(tree[parent], mtime=None)}


def common_prefix(a: bytes, b: bytes) -> int:
    """Returns how many bytes at the start of `a` and `b` are equal."""
    low, high = 0, min(len(a), len(b))
    while low < high:
        middle = (low + high + 1) // 2
        if a[low:middle] == b[low:middle]:
            low = middle
        else:
            high = middle - 1
    return low


def differences(expected: Tree, found: Tree) -> Iterator[str]:
    """Describes each difference. The cheap comparisons come first."""
    for path in sorted(expected.keys() ^ found.keys()):
        yield f"{path} is missing" if path in expected else f"{path} should not exist"
    for path in sorted(expected.keys() & found.keys()):
        want, got = expected[path], found[path]
        for name in ("mode", "inode", "mtime"):
            values = getattr(got, name), getattr(want, name)
            if None not in values and values[0] != values[1]:
                yield f"{path} has {name} {values[0]} instead of {values[1]}"
        if got.xattrs != want.xattrs:
            yield f"{path} has the wrong extended attributes"
        if len(got.data) != len(want.data):
            yield f"{path} has {len(got.data)} bytes instead of {len(want.data)}"
        elif got.data != want.data:
            yield f"{path} differs from byte {common_prefix(got.data, want.data)}"


def require_equal(expected: Tree, found: Tree) -> None:
    if problems := list(differences(expected, found)):
        raise Failure("the mount differs from the model: " + "; ".join(problems[:10]))
