"""A client of the IVOA Execution Planner: get offers, accept one, and follow the job."""

from .errors import Error, JobFailed, NoOffers, Refused, StillWaiting, Unreachable, WorkflowFailed
from .files import File, Files
from .jobs import Job, Result
from .offers import Alternative, Offer, Reason
from .planner import Planner, plan
from .tables import Table
from .workflows import Step, Workflow

__all__ = [
    "Alternative",
    "Error",
    "File",
    "Files",
    "Job",
    "JobFailed",
    "NoOffers",
    "Offer",
    "Planner",
    "Reason",
    "Refused",
    "Result",
    "Step",
    "StillWaiting",
    "Table",
    "Unreachable",
    "Workflow",
    "WorkflowFailed",
    "plan",
]
