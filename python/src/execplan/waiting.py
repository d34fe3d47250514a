"""What waiting for a job and waiting for a workflow have in common."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from .connection import Document
from .errors import Unreachable

# For how many seconds a planner may be away, as for a restart, before a wait gives up.
OUTAGE_PATIENCE = 120
# The most seconds for which one call asks the planner to wait for a change.
MAX_HOLD = 20


class Wait:
    """Keeps the deadline of one wait, and rides out a short outage of the planner."""

    def __init__(self, timeout: float | None) -> None:
        self._last_reply = time.monotonic()
        self._deadline = math.inf if timeout is None else self._last_reply + timeout

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def poll(self, ask: Callable[[], Document]) -> Document | None:
        """Returns the planner's reply. If the planner is away, it pauses for a second and returns None."""
        try:
            document = ask()
        except Unreachable:
            if time.monotonic() - self._last_reply > OUTAGE_PATIENCE:
                raise
            time.sleep(1)
            return None
        self._last_reply = time.monotonic()
        return document
