"""Runs the project's own checks on C++ files, and exits with 1 if they find anything.

Usage, from the root of the repository: main.py FILE...
The checks of structure need all the files at once.
"""

import sys
from os.path import relpath
from pathlib import Path

import layering
import raw_mutexes
import try_placement
from source import parse

CHECKS = (
    try_placement.check,
    raw_mutexes.check,
    layering.check_cycles,
    layering.check_folder_sizes,
    layering.check_top_layer,
)


def main(paths: list[str]) -> int:
    if not paths:
        print(__doc__, file=sys.stderr)
        return 2
    sources = [parse(relpath(path), Path(path).read_text("utf-8")) for path in paths]
    findings = [finding for check in CHECKS for finding in sorted(set(check(sources)))]
    for finding in findings:
        print(finding)
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
