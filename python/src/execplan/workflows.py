"""Following a workflow, and fetching what it stored."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tqdm import tqdm

from .connection import Connection, Document
from .errors import StillWaiting, WorkflowFailed
from .jobs import Result
from .tables import Row, Table, instant, local
from .transfers import fetch_all
from .waiting import MAX_HOLD, Wait


@dataclass(frozen=True, repr=False)
class Step(Row):
    """An activity of a workflow. An activity in a loop runs many times, so it has counts of its runs."""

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
        if not error:
            return None
        if "line" in error:
            return f"line {error['line']}: {error['text']}"
        return str(error["text"])

    @property
    def variables(self) -> dict[str, Any]:
        """The variables whose values have changed since the start."""
        return dict(self._whole().get("variables", {}))

    @property
    def _route(self) -> str:
        return "/workflows/" + quote(self.ident, safe="")

    def _whole(self) -> Document:
        """Returns the whole document. A workflow that came from a list lacks its steps, variables and results."""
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
        """Waits until the workflow ends. With `check`, it raises WorkflowFailed unless the workflow has completed."""
        wait = Wait(timeout)
        with tqdm(bar_format="{desc}: {n_fmt} steps done in {elapsed}", disable=not progress) as bar:
            self.refresh()
            while True:
                bar.n = self._steps_done()
                bar.set_description_str(self.status)
                if self.ended:
                    break
                seconds_left = wait.seconds_left()
                if seconds_left <= 0:
                    raise StillWaiting(f"workflow {self.ident} is still {self.status}")
                self.document = wait.poll(partial(self._next_change, seconds_left)) or self.document
        if check and self.status != "COMPLETED":
            raise WorkflowFailed(self)
        return self

    def _steps_done(self) -> int:
        """Counts the completed runs of activities. Loops and other activities that hold further ones do not count."""
        activities = self.document["activities"]
        parents = {activity.get("parent") for activity in activities}
        return sum(activity["completed"] for activity in activities if activity["id"] not in parents)

    def _next_change(self, seconds_left: float) -> Document:
        """Returns the workflow once it has changed, or as it is after a while."""
        hold = min(seconds_left, MAX_HOLD)
        return self._connection.ask("GET", self._route, wait=f"{hold:.3f}", revision=self.document["revision"])

    def steps(self) -> Table[Step]:
        """Lists the workflow's activities, with how far each has come."""
        return Table(_step_of(activity) for activity in self._whole()["activities"])

    def results(self) -> Table[Result]:
        """Lists the files that the workflow has stored."""
        stored = self._whole().get("results", [])
        return Table(Result(result["id"], result["href"], result["size"]) for result in stored)

    def download(self, folder: str | os.PathLike[str] = ".", *, progress: bool = True) -> list[Path]:
        """Fetches the files that it has stored, each to its id under the folder, and returns their paths."""
        downloads = [(result.href, result.id, result.size) for result in self.refresh().results()]
        return fetch_all(self._connection, downloads, Path(folder), progress)

    def _cells(self) -> dict[str, str]:
        return {
            "Workflow": self.ident,
            "Name": self.document["name"],
            "Status": "stopping" if self.document.get("stopping") else self.status,
            "Started": local(instant(self.document["created"])),
            "Error": self.error or "",
        }


def _step_of(activity: Document) -> Step:
    return Step(
        kind=activity["kind"],
        name=activity.get("name", ""),
        line=activity["line"],
        running=activity["running"],
        completed=activity["completed"],
        failed=activity["failed"],
        job=activity.get("job"),
        note=activity.get("note", ""),
    )
