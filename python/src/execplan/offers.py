"""What a planner answers."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING
from urllib.parse import quote

from .connection import Document
from .tables import Row, Table, instant, local, price, span

if TYPE_CHECKING:
    from .jobs import Job
    from .planner import Planner


@dataclass(frozen=True)
class Reason:
    """Why a request got NO, or why a job did not complete. `planner` is set where several were asked."""

    code: str
    text: str
    path: str = ""
    planner: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, [self.planner, self.path, self.text]))


@dataclass(frozen=True)
class Alternative:
    """A request that is close to a refused one, and that would get YES."""

    text: str
    request: Document = field(repr=False)
    planner: Planner

    def plan(self) -> Table[Offer]:
        return self.planner.plan(self.request)


@dataclass(repr=False)
class Offer(Row):
    """One way to run a request, at one time and one price."""

    planner: Planner
    document: Document

    @property
    def ident(self) -> str:
        return str(self.document["ident"])

    @property
    def start(self) -> datetime:
        """The earliest time at which the job may start."""
        return instant(self.document["datetime"][0]["start"].partition("/")[0])

    @property
    def expires(self) -> datetime:
        return instant(self.document["expires"])

    @property
    def cost(self) -> float:
        """The most that the job can cost."""
        return float(self.document["cost"]["max"])

    def accept(self) -> Job:
        """Books the job, and rejects the same planner's other offers for the request."""
        self._answer("ACCEPTED")
        return self.planner.job(self.ident)

    def reject(self) -> None:
        self._answer("REJECTED")

    def _answer(self, status: str) -> None:
        route = "/offers/" + quote(self.ident, safe="")
        self.document = self.planner.connection.ask("POST", route, f"status: {status}".encode())

    def _cells(self) -> dict[str, str]:
        size = self.document["resources"]["compute"][0]["spec"]
        when = self.document["datetime"][0]
        platform = self.document["platform"]
        return {
            "Start": local(self.start),
            "Duration": span(when["minduration"], when["maxduration"]),
            "Cores": span(size["mincores"], size["maxcores"]),
            "Memory": span(size["minmemory"], size["maxmemory"]) + " GiB",
            "Price": price(self.document["cost"]),
            "Platform": " ".join(filter(None, [platform["name"], platform["pool"], platform.get("shape")])),
            "Expires": local(self.expires),
        }
