"""The pool's configuration file, which both the soak and the daemon rewrite."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class ConfigFile:
    """Keeps the soak's edits apart from the verbs that rewrite the file.

    An edit that began before such a verb saved the file would undo the verb's work. Those verbs
    may overlap each other, and all other verbs may overlap an edit. Any thread may use this.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        # While this is set, the daemon may finish an interrupted retirement without any verb.
        self.may_be_rewritten = False
        self._condition = threading.Condition()
        self._rewriting_verbs = 0

    @contextmanager
    def being_rewritten(self) -> Iterator[None]:
        with self._condition:
            self._rewriting_verbs += 1
        try:
            yield
        finally:
            with self._condition:
                self._rewriting_verbs -= 1
                self._condition.notify_all()

    @contextmanager
    def editing(self, timeout: float | None = None) -> Iterator[str | None]:
        """Yields the text, and lets the body `save`. Yields None if the time runs out first."""
        with self._condition:
            is_free = self._condition.wait_for(
                lambda: self._rewriting_verbs == 0 and not self.may_be_rewritten, timeout)
            yield self.path.read_text() if is_free else None

    def save(self, text: str) -> None:
        new = self.path.with_suffix(".edited")
        new.write_text(text)
        new.rename(self.path)

    def append(self, more: str) -> None:
        with self.editing() as text:
            assert text is not None
            self.save(text + more)
