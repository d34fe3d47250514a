"""Following a job, and fetching what it made."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import partial
from pathlib import Path
from urllib.parse import quote

from tqdm import tqdm

from .connection import Connection, Document
from .errors import Error, JobFailed, StillWaiting
from .offers import Reason
from .tables import Row, Table, instant, local, price
from .transfers import fetch_all
from .waiting import MAX_HOLD, Wait

# While a job runs, its progress bar is drawn again after at most this many seconds.
_REDRAW_SECONDS = 5
_SECONDS_IN = {"D": 86400, "H": 3600, "M": 60, "S": 1}


@dataclass(frozen=True, repr=False)
class Result(Row):
    """A file that a job saved. Its id is the storage's name and the file's path."""

    id: str
    href: str
    size: int

    def _cells(self) -> dict[str, str]:
        return {"Result": self.id, "Bytes": str(self.size)}


@dataclass(repr=False)
class Job(Row):
    """A job as it was last read."""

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
        return self.status in ("COMPLETED", "FAILED", "CANCELLED")

    @property
    def exitcode(self) -> int | None:
        return self.document.get("exitcode")

    @property
    def reason(self) -> Reason | None:
        reason = self.document.get("reason")
        return Reason(reason["code"], reason["text"]) if reason else None

    @property
    def endpoint(self) -> str | None:
        """The URL of a live notebook. It has the token in it."""
        return str(self.document["executable"]["spec"].get("endpoint", "")) or None

    @property
    def _route(self) -> str:
        return "/jobs/" + quote(self.ident, safe="")

    def refresh(self) -> Job:
        self.document = self._connection.ask("GET", self._route)
        return self

    def cancel(self) -> Job:
        """Stops the job. Its outputs are still saved. Call `wait(check=False)` to wait for that."""
        self.document = self._connection.ask("POST", self._route, b"status: CANCELLED")
        return self

    def wait(self, timeout: float | None = None, *, check: bool = True, progress: bool = True) -> Job:
        """Waits until the job ends. With `check`, it raises JobFailed unless the job has completed."""
        self._wait_until(lambda: False, timeout, progress)
        if check and self.status != "COMPLETED":
            raise JobFailed(self)
        return self

    def open(self, timeout: float | None = None, *, progress: bool = True) -> str:
        """Waits until an interactive notebook answers, and returns its URL."""
        if self.document["executable"]["spec"].get("mode") != "interactive":
            raise Error(f"job {self.ident} is not an interactive notebook")
        self._wait_until(lambda: self.endpoint is not None, timeout, progress)
        if self.endpoint is None:
            raise JobFailed(self)
        return self.endpoint

    def _wait_until(self, done: Callable[[], bool], timeout: float | None, progress: bool) -> None:
        """Waits until the job ends or `done` returns true."""
        wait = Wait(timeout)
        layout = "{desc}: {bar} {n_fmt} of at most {total_fmt} s"
        with tqdm(total=self._limit_seconds(), bar_format=layout, disable=not progress) as bar:
            self.refresh()
            while True:
                bar.n = min(self._seconds_run(), self._limit_seconds())
                bar.set_description_str(self.status if self.ended else self.document["step"])
                if self.ended or done():
                    return
                seconds_left = wait.seconds_left()
                if seconds_left <= 0:
                    raise StillWaiting(f"job {self.ident} is still {self.status}")
                self.document = wait.poll(partial(self._next_change, seconds_left)) or self.document

    def _next_change(self, seconds_left: float) -> Document:
        """Returns the job once its step has changed, or as it is after a while."""
        longest = _REDRAW_SECONDS if self.status == "RUNNING" else MAX_HOLD
        hold = math.ceil(min(seconds_left, longest))
        return self._connection.ask("GET", self._route, WAIT=hold, STEP=self.document["step"])

    def _limit_seconds(self) -> int:
        """Returns the job's time limit. The planner writes it in ISO 8601, with no unit longer than a day."""
        parts = re.findall(r"([\d.]+)([DHMS])", self.document["datetime"][0]["maxduration"])
        return math.ceil(sum(float(number) * _SECONDS_IN[unit] for number, unit in parts))

    def _seconds_run(self) -> int:
        if "started" not in self.document:
            return 0
        start = instant(self.document["started"])
        end = instant(self.document["ended"]) if self.ended else datetime.now(timezone.utc)
        return max(0, int((end - start).total_seconds()))

    def logs(self) -> str:
        """Returns the job's output so far."""
        output = b""
        while True:
            part = self._connection.call("GET", self._route + "/logs", params={"offset": len(output)})
            output += part.content
            if "next" not in part.links or not part.content:
                return output.decode(errors="replace")

    def results(self) -> Table[Result]:
        """Lists the files that the job has saved."""
        found = self._connection.pages(self._route + "/results", "results", limit=1000)
        return Table(Result(result["id"], result["href"], result["size"]) for result in found)

    def download(self, folder: str | os.PathLike[str] = ".", *, progress: bool = True) -> list[Path]:
        """Fetches the results, each to its id under the folder, and returns their paths."""
        if not self.refresh().ended:
            raise Error(f"job {self.ident} is {self.status}, and has results only once it has ended")
        results = self.results()
        if self.document.get("resultcount") and not results:
            raise Error(f"the results of job {self.ident} have been deleted, since their lifetime is over")
        downloads = [(result.href, result.id, result.size) for result in results]
        return fetch_all(self._connection, downloads, Path(folder), progress)

    def _cells(self) -> dict[str, str]:
        started = self.document.get("started")
        return {
            "Job": self.ident,
            "Name": self.document["name"],
            "Status": self.status if self.ended else f"{self.status} ({self.document['step']})",
            "Started": local(instant(started)) if started else "",
            "Cost": price(self.document["cost"]),
            "Results": str(self.document.get("resultcount", "")),
            "Reason": self.reason.text if self.reason else "",
        }
