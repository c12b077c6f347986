"""Tests that the oracle accepts every state that a recovery may give, and rejects the others."""

import math
import stat
import unittest
from dataclasses import replace

from .model import Failure, Node, Tree
from .oracle import History, Version, Write, check_salvage, find_instants, split_salvage

SALVAGE = "archivefs-salvage-1"


def files(top: str, **contents: bytes) -> Tree:
    tree = {f"{top}/{name}": Node(stat.S_IFREG, data) for name, data in contents.items()}
    return {top: Node(stat.S_IFDIR), **tree}


class OracleTest(unittest.TestCase):
    def setUp(self) -> None:
        """Writer a overwrites f from time 1 to 2, and adds g from 5 to 6. Writer b adds h."""
        self.a = History("a", files("a", f=b"old"), 0)
        self.a.versions += [
            Version(files("a", f=b"oNEW"), 1, 2, write=Write("a/f", 1, 4)),
            Version(files("a", f=b"oNEW", g=b""), 5, 6)]
        self.b = History("b", files("b"), 0)
        self.b.versions.append(Version(files("b", h=b""), 3, 4))

    def instants(self, a: Tree, b: Tree, floor: float = 0) -> tuple[float, float]:
        return find_instants([self.a, self.b], {**a, **b}, floor)

    def rejects(self, a: Tree, b: Tree, floor: float = 0) -> None:
        with self.assertRaises(Failure):
            self.instants(a, b, floor)

    def salvage(self, name: str, data: bytes, since: float) -> int:
        found = files(f"{SALVAGE}/a", **{name: data})
        return check_salvage([self.a, self.b], found, SALVAGE, since)

    def test_accepts_each_instant(self) -> None:
        self.assertEqual(self.instants(files("a", f=b"old"), files("b")), (0, 2))
        self.assertEqual(self.instants(files("a", f=b"oNEW"), files("b")), (1, 4))
        self.assertEqual(self.instants(files("a", f=b"oNEW"), files("b", h=b"")), (3, 6))
        self.assertEqual(self.instants(self.a.tree, self.b.tree), (5, math.inf))

    def test_rejects_subtrees_from_different_instants(self) -> None:
        self.rejects(files("a", f=b"old"), self.b.tree)
        self.rejects(self.a.tree, files("b"))

    def test_rejects_a_subtree_that_mixes_two_versions(self) -> None:
        self.rejects(files("a", f=b"old", g=b""), self.b.tree)

    def test_rejects_an_instant_before_the_floor(self) -> None:
        self.rejects(files("a", f=b"old"), files("b"), floor=2.5)

    def test_rejects_missing_files_extra_files_and_wrong_attributes(self) -> None:
        self.rejects(files("a", g=b""), self.b.tree)
        self.rejects(self.a.tree, {**self.b.tree, **files("c")})
        node = self.a.tree["a/f"]
        self.rejects({**self.a.tree, "a/f": replace(node, xattrs={"user.0": b""})}, self.b.tree)

    def test_accepts_only_a_prefix_of_a_write_and_only_while_it_runs(self) -> None:
        self.assertEqual(self.instants(files("a", f=b"oNd"), files("b")), (1, 2))
        self.rejects(files("a", f=b"olEW"), files("b"))
        self.rejects(files("a", f=b"oNE\0"), files("b"))
        self.rejects(files("a", f=b"oNd"), self.b.tree)
        self.rejects(files("a", f=b"oNd"), files("b"), floor=2.5)

    def test_rejects_a_state_that_an_earlier_recovery_undid(self) -> None:
        undone = self.a.tree
        self.a.roll_back(files("a", f=b"oNEW"), instant=4, now=7)
        self.rejects(undone, self.b.tree)
        self.assertEqual(self.instants(files("a", f=b"oNEW"), self.b.tree, 7), (7, math.inf))

    def test_salvaged_files_must_be_later_states(self) -> None:
        for name, data in (("f", b"oNEW"), ("f", b"oNd"), ("f.partial", b"\0N\0W"),
                           ("f.partial", b"\0Nd")):
            self.assertEqual(self.salvage(name, data, since=1), 1)
        for name, data in (("f", b"old"), ("f", b"\0NEW"), ("f.partial", b"\0X\0W"), ("x", b"")):
            with self.subTest(data), self.assertRaises(Failure):
                self.salvage(name, data, since=3)

    def test_allows_one_directory_of_salvaged_files(self) -> None:
        found = {**self.a.tree, **files(SALVAGE, f=b"")}
        self.assertEqual(split_salvage(found), (self.a.tree, SALVAGE))
        with self.assertRaises(Failure):
            split_salvage({**found, **files(SALVAGE + "0")})
