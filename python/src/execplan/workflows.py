"""Following a workflow, and fetching what it stored."""

from __future__ import annotations

import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tqdm import tqdm

from .connection import Connection, Document
from .errors import StillWaiting, Unreachable, WorkflowFailed
from .jobs import OUTAGE_PATIENCE, Result
from .tables import Row, Table, instant, local
from .transfers import fetch_all


@dataclass(frozen=True, repr=False)
class Step(Row):
    """An activity of a workflow. One in a loop runs many times, and those are counted."""

    kind: str
    name: str
    line: int
    running: int
    completed: int
    failed: int
    job: str | None
    note: str

    def _cells(self) -> dict[str, str]:
        counts = {"Running": self.running, "Completed": self.completed, "Failed": self.failed}
        shown = {name: str(count or "") for name, count in counts.items()}
        return {"Line": str(self.line), "Step": self.name or self.kind, **shown, "Note": self.note}


@dataclass(repr=False)
class Workflow(Row):
    """A workflow as it was last read."""

    _connection: Connection
    document: Document

    @property
    def ident(self) -> str:
        return str(self.document["ident"])

    @property
    def status(self) -> str:
        return str(self.document["status"])

    @property
    def ended(self) -> bool:
        return self.status != "RUNNING"

    @property
    def error(self) -> str | None:
        """What went wrong, and on which line."""
        error = self.document.get("error")
        return (f"line {error['line']}: " if "line" in error else "") + error["text"] if error else None

    @property
    def variables(self) -> dict[str, Any]:
        """Those that are no longer what they were at the start."""
        return dict(self._whole().get("variables", {}))

    @property
    def _route(self) -> str:
        return "/workflows/" + quote(self.ident, safe="")

    def _whole(self) -> Document:
        """One from a list lacks its steps, variables and results."""
        return self.document if "activities" in self.document else self.refresh().document

    def refresh(self) -> Workflow:
        self.document = self._connection.ask("GET", self._route)
        return self

    def cancel(self) -> Workflow:
        """Stops the workflow and its jobs."""
        self.document = self._connection.ask("POST", self._route, b"status: CANCELLED")
        return self

    def resume(self) -> Workflow:
        """Goes on from the step that failed, or was cancelled."""
        self.document = self._connection.ask("POST", self._route, b"status: RUNNING")
        return self

    def delete(self) -> None:
        """Deletes the workflow, and stops its jobs. The files that it stored stay."""
        self._connection.call("DELETE", self._route)

    def wait(self, timeout: float | None = None, *, check: bool = True, progress: bool = True) -> Workflow:
        """Waits until it ends. With `check`, one that did not complete raises WorkflowFailed."""
        heard = time.monotonic()
        deadline = heard + (math.inf if timeout is None else timeout)
        with tqdm(bar_format="{desc}: {n_fmt} steps done in {elapsed}", disable=not progress) as bar:
            self.refresh()
            while True:
                holders = {a.get("parent") for a in self.document["activities"]}
                bar.n = sum(a["completed"] for a in self.document["activities"] if a["id"] not in holders)
                bar.set_description_str(self.status)
                if self.ended:
                    break
                if (left := deadline - time.monotonic()) <= 0:
                    raise StillWaiting(f"workflow {self.ident} is still {self.status}")
                try:
                    seen = self.document["revision"]
                    self.document = self._connection.ask("GET", self._route, wait=f"{min(left, 20):.3f}", revision=seen)
                    heard = time.monotonic()
                except Unreachable:
                    if time.monotonic() - heard > OUTAGE_PATIENCE:
                        raise
                    time.sleep(1)
        if check and self.status != "COMPLETED":
            raise WorkflowFailed(self)
        return self

    def steps(self) -> Table[Step]:
        def step(a: Document) -> Step:
            counts = a["running"], a["completed"], a["failed"]
            return Step(a["kind"], a.get("name", ""), a["line"], *counts, a.get("job"), a.get("note", ""))

        return Table(step(a) for a in self._whole()["activities"])

    def results(self) -> Table[Result]:
        return Table(Result(r["id"], r["href"], r["size"]) for r in self._whole().get("results", []))

    def download(self, folder: str | os.PathLike[str] = ".", *, progress: bool = True) -> list[Path]:
        """Fetches the files that it has stored, each to its id under the folder, and returns their paths."""
        files = [(r.href, r.id, r.size) for r in self.refresh().results()]
        return fetch_all(self._connection, files, Path(folder), progress)

    def _cells(self) -> dict[str, str]:
        return {
            "Workflow": self.ident,
            "Name": self.document["name"],
            "Status": "stopping" if self.document.get("stopping") else self.status,
            "Started": local(instant(self.document["created"])),
            "Error": self.error or "",
        }
