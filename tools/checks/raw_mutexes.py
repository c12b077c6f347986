"""Finds the standard mutexes and locks in production code.

Clang's thread-safety analysis sees only Mutex and MutexLock. A line that needs a standard lock, for
example to hold a std::shared_mutex, ends with the comment NOLINT(raw-mutex).
"""

from collections.abc import Iterator

from source import Finding, Source

_NAMES = {"mutex", "recursive_mutex", "timed_mutex", "lock_guard", "scoped_lock", "unique_lock"}
_EXEMPT_PREFIXES = ("src/base/mutex.h", "src/base/clock.", "tests/", "tools/benchmark/")


def check(sources: list[Source]) -> Iterator[Finding]:
    for source in sources:
        if source.path.startswith(_EXEMPT_PREFIXES):
            continue
        excused = {line for text, line in source.comments if "NOLINT(raw-mutex)" in text}
        for scope, colons, (name, line) in zip(source.tokens, source.tokens[1:], source.tokens[2:]):
            if name in _NAMES and scope.text + colons.text == "std::" and line not in excused:
                message = f"use Mutex and MutexLock from base/mutex.h, not std::{name}"
                yield Finding(source.path, line, message)
