"""Tests of the checks in this folder. tools/lint runs them before it trusts the checks."""

import unittest
from collections.abc import Callable, Iterator

import layering
import raw_mutexes
import try_placement
from source import Finding, Source, parse

Check = Callable[[list[Source]], Iterator[Finding]]


def run(check: Check, files: dict[str, str]) -> list[Finding]:
    return sorted(check([parse(path, text) for path, text in files.items()]))


def places(check: Check, files: dict[str, str]) -> list[tuple[str, int]]:
    return [(finding.path, finding.line) for finding in run(check, files)]


class TryPlacementTest(unittest.TestCase):
    def expect(self, construct: str | None, *bodies: str) -> None:
        for body in bodies:
            with self.subTest(body):
                text = f"namespace n {{\nStatus F() {{ {body} }}\n}}\n"
                findings = run(try_placement.check, {"a.cpp": text})
                self.assertEqual([finding.line for finding in findings], [2] if construct else [])
                if construct:
                    self.assertIn(construct, findings[0].message)

    def test_braced_initializers(self) -> None:
        self.expect(
            "braced initializer",
            "return Frozen{std::move(pass), TRY(Freeze())};",
            "return {a, TRY(b)};",
            "Pair p = {.a = a, .b = TRY(b)};",
            "Pair p{.b{TRY(b)}};",
            "std::vector<std::string> v{a, TRY(b)};",
            "list.push_back({a, Convert(1 + TRY(b))});",
            "for (auto x : {a, TRY(b)}) { Use(x); }",
            "if (Pair p{a, TRY(b)}; p.ok) {}",
            "TRY(Use({a, TRY(b)}));",
            "Pair p{[] { return 1; }, TRY(b)};",
            "Pair p{a, ({ int x = TRY(b); x; })};",
            "Run([&]() -> Status { return Pair{a, TRY(b)}; });",
            "Pair p{\";\", ';', 1'000, R\"x()\";})x\", /* ; */ TRY(b)};",
            "struct S { S() : a_{a, TRY(b)} {} };",
        )

    def test_new_expressions(self) -> None:
        self.expect(
            "new-expression",
            "return std::unique_ptr<T>(new T(TRY(a)));",
            "p.reset(new n::Map<A, std::vector<B>>(a, Convert(TRY(b))));",
            "auto* p = new (std::nothrow) T(TRY(a));",
        )

    def test_lambda_captures(self) -> None:
        self.expect(
            "captures",
            "auto f = [a, b = TRY(b)] { return b; };",
            "Run([a, b(TRY(b))] {});",
            "return [a, b(TRY(b))] {};",
            "if (a) [a, b = TRY(b)] {}();",
        )

    def test_safe_forms(self) -> None:
        self.expect(
            None,
            "auto b = TRY(Get()); return Pair{a, b};",
            "Use(std::string(a), TRY(b), Pair{a, b});",
            "TRY(Use({a, b}));",
            "if (TRY(a)) {}",
            "for (auto x : TRY(a)) {}",
            "while (TRY(a)) {}",
            "switch (TRY(a)) {}",
            "{ { TRY(a); } }",
            "Job job{.run = [&]() -> Status { TRY(a); return {}; }};",
            "p = new Job([&]() -> Status { return TRY(a); });",
            "Use(new T(a), Convert(TRY(b)));",
            "p = new T; Use(TRY(b));",
            "table[TRY(a)] = rows()[TRY(b)][TRY(c)];",
            "auto [a, b] = TRY(c);",
            "Pair p{\"TRY(a)\", /* TRY(b) */ RETRY(c)};",
        )

    def test_lines_are_counted_through_comments_and_strings(self) -> None:
        text = '#include <a>\n/*\n*/ auto s = R"(\n)"; // {\nPair p{a,\n  TRY(b)};\n'
        self.assertEqual(places(try_placement.check, {"a.cpp": text}), [("a.cpp", 6)])


class RawMutexesTest(unittest.TestCase):
    def test_only_production_code_is_checked(self) -> None:
        text = "std::mutex m;\nstd::lock_guard a(m);\nstd::unique_lock b(m);\n"
        paths = ("src/base/mutex.h", "src/base/clock.cpp", "tests/a/b.cpp", "src/base/a.h")
        self.assertEqual(
            places(raw_mutexes.check, dict.fromkeys(paths, text)),
            [("src/base/a.h", line) for line in (1, 2, 3)],
        )

    def test_an_excuse_covers_one_line(self) -> None:
        text = (
            "Mutex mutex;  // This is no std::mutex.\n"
            "std::unique_lock a(shared);  // NOLINT(raw-mutex)\n"
            "std::unique_lock b(shared);\n"
        )
        self.assertEqual(places(raw_mutexes.check, {"fuse/a.cpp": text}), [("fuse/a.cpp", 3)])


class LayeringTest(unittest.TestCase):
    def test_a_cycle_through_implementation_files(self) -> None:
        files = {
            "src/x/a.h": "",
            "src/x/a.cpp": '#include "x/a.h"\n#include "y/b.h"\n',
            "y/b.h": '#include "c.h"\n',
            "y/c.h": '#include "y/leaf.h"\n',
            "y/leaf.h": "",
            "y/user.cpp": '#include "x/a.h"\n',
        }
        self.assertEqual(run(layering.check_cycles, files), [])
        files["y/c.cpp"] = '#include "x/a.h"\n'
        (finding,) = run(layering.check_cycles, files)
        self.assertIn("3 units: src/x/a, y/b, y/c;", finding.message)
        self.assertIn("src/x/a -> y/b -> y/c -> src/x/a", finding.message)

    def test_a_cpp_file_without_a_header_is_its_own_unit(self) -> None:
        files = {
            "x/a.h": "",
            "x/a_more.cpp": '#include "x/a.h"\n#include "x/b.h"\n',
            "x/b.h": '#include "x/a.h"\n',
        }
        self.assertEqual(run(layering.check_cycles, files), [])

    def test_both_sides_of_the_size_limits(self) -> None:
        for folder, limit in (("src/x", 4000), ("tests/x", 5000)):
            files = {f"{folder}/a.cpp": "\n" * limit, f"{folder}/inner/a.cpp": "\n"}
            self.assertEqual(places(layering.check_folder_sizes, files), [])
            files[f"{folder}/a.h"] = "\n"
            self.assertEqual(places(layering.check_folder_sizes, files), [(folder, 0)])

    def test_lower_layers_do_not_see_the_top_layer(self) -> None:
        files = {
            "src/pool/status.h": "class Pool;\n",
            "src/pool/init.cpp": '#include "pool/status.h"\n',
            "src/pool/io/a.h": 'PoolId id = Get("Pool");  // Pool owns this.\n',
            "src/pool/io/a.cpp": (
                '#include "pool/io/a.h"\n#include "pool/status.h"\n#include "../status.h"\n'
                "class Pool;\n"
            ),
        }
        self.assertEqual(
            places(layering.check_top_layer, files),
            [("src/pool/io/a.cpp", line) for line in (2, 3, 4)],
        )
