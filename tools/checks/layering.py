"""Checks the rules of structure that cmake/Layers.cmake cannot enforce.

A unit is a header together with the .cpp file of the same name. Either may also stand alone.
"""

from collections import Counter, deque
from collections.abc import Iterator
from posixpath import dirname, join, normpath, splitext

from source import Finding, Source

MAX_FOLDER_LINES = 4000
MAX_TEST_FOLDER_LINES = 5000
_TOP_LAYER = "src/pool"
# These are the prefixes that cmake/Layers.cmake leaves out of an #include.
_INCLUDE_ROOTS = ("", "src", "tools", "tests")


def _includes(sources: list[Source]) -> Iterator[tuple[str, int, str]]:
    """Yields the file, the line and the included file for each #include within the project."""
    paths = {source.path for source in sources}
    for source in sources:
        for name, line in source.includes:
            for root in (dirname(source.path), *_INCLUDE_ROOTS):
                if (target := normpath(join(root, name))) in paths:
                    yield source.path, line, target
                    break


def _shortest_paths(graph: dict[str, set[str]], start: str) -> dict[str, list[str]]:
    """Maps each unit that `start` reaches in one step or more to the shortest path there."""
    paths: dict[str, list[str]] = {}
    queue = deque([[start]])
    while queue:
        path = queue.popleft()
        for unit in sorted(graph.get(path[-1], set()) - paths.keys()):
            paths[unit] = [*path, unit]
            queue.append(paths[unit])
    return paths


def check_cycles(sources: list[Source]) -> Iterator[Finding]:
    """Reports each largest set of units that all reach each other."""
    graph: dict[str, set[str]] = {}
    for path, _, target in _includes(sources):
        unit, included = splitext(path)[0], splitext(target)[0]
        if unit != included:
            graph.setdefault(unit, set()).add(included)
    paths = {unit: _shortest_paths(graph, unit) for unit in graph}
    for unit in sorted(graph):
        members = sorted(other for other in paths[unit] if unit in paths.get(other, {}))
        if members and unit == members[0]:
            shortest = min((paths[member][member] for member in members), key=len)
            yield Finding(
                unit,
                0,
                f"include cycles join {len(members)} units: {', '.join(members)}; "
                f"the shortest is {' -> '.join(shortest)}",
            )


def check_folder_sizes(sources: list[Source]) -> Iterator[Finding]:
    """Counts the lines of C++ in each folder, without its subfolders."""
    sizes: Counter[str] = Counter()
    for source in sources:
        sizes[dirname(source.path)] += source.line_count
    for folder, size in sizes.items():
        limit = MAX_TEST_FOLDER_LINES if folder.startswith("tests/") else MAX_FOLDER_LINES
        if size > limit:
            yield Finding(folder, 0, f"{size} lines is over the limit of {limit}; split the folder")


def check_top_layer(sources: list[Source]) -> Iterator[Finding]:
    """Keeps the layers in the subfolders of src/pool from using the layer that assembles them."""
    advice = "take the parts that are needed as parameters"
    for path, line, target in _includes(sources):
        if dirname(path).startswith(_TOP_LAYER + "/") and dirname(target) == _TOP_LAYER:
            yield Finding(path, line, f"{target} belongs to the top layer; {advice}")
    for source in sources:
        if dirname(source.path).startswith(_TOP_LAYER + "/"):
            for text, line in source.tokens:
                if text == "Pool":
                    yield Finding(source.path, line, f"only the top layer may name Pool; {advice}")
