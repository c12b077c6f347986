"""Reads real files into the model's form."""

import os
import stat
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .model import Failure, Node, Tree

# Readers that wait at the same time share a wake-up, which matters where groups take turns.
_READERS = 16


def read_range(path: Path, offset: int, length: int, drop_pages: bool) -> bytes:
    """Reads up to `length` bytes. With `drop_pages`, they do not come from the kernel's cache."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if drop_pages:
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        data = b""
        while part := os.pread(descriptor, length - len(data), offset + len(data)):
            data += part
        return data
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)


def read_node(path: Path, drop_pages: bool = True) -> Node:
    status = path.lstat()
    data = b""
    if stat.S_ISLNK(status.st_mode):
        data = os.readlink(bytes(path))
    elif stat.S_ISREG(status.st_mode):
        data = read_range(path, 0, status.st_size + 1, drop_pages)
        if len(data) != status.st_size:
            raise Failure(f"{path} has a size of {status.st_size}, but {len(data)} bytes")
    names = os.listxattr(path, follow_symlinks=False)
    xattrs = {name: os.getxattr(path, name) for name in names if name.startswith("user.")}
    return Node(status.st_mode, data, xattrs, status.st_ino, status.st_mtime_ns)


def _walk(directory: Path) -> Iterator[Path]:
    for path in directory.iterdir():
        yield path
        if stat.S_ISDIR(path.lstat().st_mode):
            yield from _walk(path)


def read_tree(root: Path) -> Tree:
    """Reads every byte below `root`, and checks the files' link counts against their names."""
    paths = list(_walk(root))
    with ThreadPoolExecutor(_READERS) as readers:
        nodes = readers.map(read_node, paths)
        tree = {str(path.relative_to(root)): node for path, node in zip(paths, nodes)}
    names = Counter(node.inode for node in tree.values())
    for name, node in tree.items():
        if node.is_file and (links := (root / name).lstat().st_nlink) != names[node.inode]:
            raise Failure(f"{name} has a link count of {links}, but {names[node.inode]} names")
    return tree
