"""The errors that this package raises."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .jobs import Job
    from .offers import Alternative, Reason
    from .workflows import Workflow


class Error(Exception):
    """The base class of this package's errors."""


class Unreachable(Error):
    """A service gave no definite answer, so another try may succeed."""


class StillWaiting(Error, TimeoutError):
    """A wait ran out of time. The job or the workflow goes on."""


class Refused(Error):
    """A service refused a call. `errors` has the path, the line and the text of each mistake in a request."""

    def __init__(self, detail: str, status: int, code: str = "", errors: list[dict[str, Any]] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.errors = errors or []


class NoOffers(Error):
    """The planner answered NO. `reasons` say why, and each of the `alternatives` would get YES."""

    def __init__(self, reasons: list[Reason], alternatives: list[Alternative]) -> None:
        lines = ["NO"]
        for reason in reasons:
            lines.append(f"  {reason}")
        if alternatives:
            lines.append("It could run:")
        for index, alternative in enumerate(alternatives):
            lines.append(f"  alternatives[{index}]: {alternative.text}")
        super().__init__("\n".join(lines))
        self.reasons = reasons
        self.alternatives = alternatives


class JobFailed(Error):
    """A job ended without doing what was waited for. It may still have logs and results."""

    def __init__(self, job: Job) -> None:
        why = f": {job.reason.text}" if job.reason else ""
        super().__init__(f"job {job.ident} is {job.status}{why}")
        self.job = job


class WorkflowFailed(Error):
    """A workflow ended without completing. It can be resumed."""

    def __init__(self, workflow: Workflow) -> None:
        why = f": {workflow.error}" if workflow.error else ""
        super().__init__(f"workflow {workflow.ident} is {workflow.status}{why}")
        self.workflow = workflow
