"""Runs the soak's threads, notices failures and hangs, and records what was done."""

import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .model import Failure

# Nothing should take nearly this long, even under a sanitizer on a busy machine.
HANG_SECONDS = 300


class Killed(Exception):
    """Ends a thread whose work was cut short because the soak killed the daemon."""


class Supervisor:
    """All methods may be called from any thread."""

    def __init__(self, trace: Path) -> None:
        self.failure: str | None = None
        self._origin = time.monotonic()
        self._lock = threading.Lock()
        self._trace = trace.open("w", buffering=1)
        self._counts: Counter[str] = Counter()
        self._running: dict[object, tuple[float, float, str]] = {}

    def now(self) -> float:
        """Returns the seconds since the start. The trace and the oracle both use this clock."""
        return time.monotonic() - self._origin

    def trace(self, text: str) -> None:
        with self._lock:
            self._trace.write(f"{self.now():.4f} {threading.current_thread().name}: {text}\n")

    def count(self, event: str, times: int = 1) -> None:
        with self._lock:
            self._counts[event] += times

    def counts(self) -> list[tuple[str, int]]:
        with self._lock:
            return sorted(self._counts.items())

    def fail(self, message: str) -> None:
        """Only the first failure is reported, since later ones tend to follow from it."""
        self.trace(f"FAILED: {message}")
        with self._lock:
            self.failure = self.failure or message

    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except Killed:
                pass
            except Failure as failure:
                self.fail(str(failure))
            except Exception:
                self.fail(traceback.format_exc())

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        return thread

    @contextmanager
    def must_end(self, what: str, seconds: float = HANG_SECONDS) -> Iterator[None]:
        key = object()
        with self._lock:
            self._running[key] = (self.now(), seconds, what)
        try:
            yield
        finally:
            with self._lock:
                del self._running[key]

    def check_for_hangs(self) -> None:
        with self._lock:
            running = sorted(self._running.values())
        if any(self.now() - start > seconds for start, seconds, _ in running):
            self.fail("a hang: " + ", ".join(
                f"{what} has taken {self.now() - start:.0f} s" for start, _, what in running))
