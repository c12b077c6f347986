"""Decides whether a recovered tree is the whole model as it was at one instant.

Each writer changes only its own subtree, one system call at a time, and keeps every version of it
with the times at which the call began and returned. A call takes effect somewhere between those
two times. So the pool may have held a version from the start of the call that made it until the
end of the next call. A recovered tree passes if one instant lies in such a span for every writer.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from .model import Failure, Tree, common_prefix, differences, is_within, subtree, with_data

SALVAGE_PREFIX = "archivefs-salvage-"
PARTIAL_SUFFIX = ".partial"


@dataclass(frozen=True)
class Write:
    """The range of a `write` call. It is the only call that may take effect in parts."""

    path: str
    offset: int
    end: int


@dataclass(frozen=True)
class Version:
    """A subtree after a call. `end` is infinite if the daemon was killed during the call."""

    tree: Tree
    start: float
    end: float
    call: str = ""
    write: Write | None = None


@dataclass(frozen=True)
class Span:
    """The times at which the version at `index` may have been the pool's state."""

    index: int
    first: float
    last: float


class History:
    """The versions of one writer's subtree, oldest first."""

    def __init__(self, top: str, tree: Tree, time: float) -> None:
        self.top = top
        self.versions = [Version(tree, time, time, "the start")]

    @property
    def tree(self) -> Tree:
        return self.versions[-1].tree

    def forget_before(self, time: float) -> None:
        while len(self.versions) > 1 and self.versions[1].end < time:
            del self.versions[0]

    def spans(self, found: Tree) -> Iterator[Span]:
        """Yields the spans in which the subtree may have been equal to `found`."""
        for index, version in enumerate(self.versions):
            if _equal(version.tree, found):
                yield Span(index, version.start, self._replaced_by(index))
            elif version.write and version.write.path in found:
                cut = self._cut_short(index, found[version.write.path].data)
                if cut and _equal(cut, found):
                    yield Span(index, version.start, version.end)

    def roll_back(self, found: Tree, instant: float, now: float) -> None:
        """Drops the versions that a recovery to `instant` has undone."""
        index = max(span.index for span in self.spans(found) if span.first <= instant <= span.last)
        version = self.versions[index]
        self.versions[index:] = [replace(version, tree=found, end=min(version.end, now))]

    def had_contents(self, path: str, data: bytes, since: float, has_holes: bool) -> bool:
        """Tells whether `path` held `data` at some time from `since` on.

        With `has_holes`, a zero in `data` stands for any byte.
        """
        for index, version in enumerate(self.versions):
            if self._replaced_by(index) < since or path not in version.tree:
                continue
            after = version.tree[path].data
            filled = _fill_holes(data, after) if has_holes else data
            if filled == after:
                return True
            if index == 0 or not version.write or path not in self.versions[index - 1].tree:
                continue
            if has_holes:
                agreed = common_prefix(filled, after)
                rest = _fill_holes(data, self.versions[index - 1].tree[path].data)[agreed:]
                filled = filled[:agreed] + rest
            cut = self._cut_short(index, filled)
            if cut and cut[path].data == filled:
                return True
        return False

    def describe_nearest(self, found: Tree) -> str:
        nearest = min(self.versions, key=lambda version: _count(version.tree, found))
        problems = "; ".join(islice(differences(nearest.tree, found), 10))
        return f"against the version after `{nearest.call}` at {nearest.start:.4f}, {problems}"

    def _replaced_by(self, index: int) -> float:
        return self.versions[index + 1].end if index + 1 < len(self.versions) else math.inf

    def _cut_short(self, index: int, data: bytes) -> Tree | None:
        """Returns the tree after as much of a version's write as agrees with `data`, if any."""
        version = self.versions[index]
        if index == 0 or not version.write:
            return None
        path = version.write.path
        before, after = self.versions[index - 1].tree[path].data, version.tree[path].data
        cut = min(common_prefix(data, after), version.write.end)
        if cut <= version.write.offset:
            return None
        return with_data(version.tree, path, after[:cut] + before[cut:])


def _equal(expected: Tree, found: Tree) -> bool:
    return expected.keys() == found.keys() and not any(differences(expected, found))


def _count(expected: Tree, found: Tree) -> int:
    return sum(1 for _ in differences(expected, found))


def _fill_holes(data: bytes, source: bytes) -> bytes:
    def fill(hole: re.Match[bytes]) -> bytes:
        return source[hole.start():hole.end()].ljust(len(hole[0]), b"\0")

    return re.sub(rb"\0+", fill, data)


def find_instants(histories: Sequence[History], found: Tree, floor: float) -> tuple[float, float]:
    """Returns the first and last instant from `floor` on at which the model may have been `found`.

    Raises Failure if there is none.
    """
    for path in found:
        if not any(is_within(path, history.top) for history in histories):
            raise Failure(f"{path} should not exist")
    common = [(floor, math.inf)]
    report = []
    for history in histories:
        part = subtree(found, history.top)
        spans = list(history.spans(part))
        if not spans:
            raise Failure(
                f"{history.top} is in no state that it has had since {floor:.4f}: "
                + history.describe_nearest(part))
        report.append(f"{history.top} is as from {spans[0].first:.4f} to {spans[-1].last:.4f}")
        overlaps = (
            (max(first, span.first), min(last, span.last))
            for first, last in common for span in spans)
        common = [(first, last) for first, last in overlaps if first <= last]
    if not common:
        raise Failure(f"the tree is not as at one instant since {floor:.4f}: " + ", ".join(report))
    return min(first for first, _ in common), max(last for _, last in common)


def split_salvage(found: Tree) -> tuple[Tree, str | None]:
    """Returns the tree without its directory of salvaged files, and that directory's name."""
    tops = [path for path in found if path.startswith(SALVAGE_PREFIX) and "/" not in path]
    if len(tops) > 1:
        raise Failure(f"there are several directories of salvaged files: {tops}")
    if not tops:
        return found, None
    return {path: found[path] for path in found if not is_within(path, tops[0])}, tops[0]


def check_salvage(histories: Sequence[History], found: Tree, top: str, since: float) -> int:
    """Requires each file under `top` to be a state of that file from `since` on. Counts them."""
    files = {path: node for path, node in subtree(found, top).items() if not node.is_directory}
    for path, node in files.items():
        original = path.removeprefix(top + "/").removesuffix(PARTIAL_SUFFIX)
        has_holes = path.endswith(PARTIAL_SUFFIX)
        if not any(each.had_contents(original, node.data, since, has_holes) for each in histories):
            raise Failure(f"{path} holds what {original} has not held since {since:.4f}")
    return len(files)
