"""A program that was written against the last release must keep working."""

from pathlib import Path

from public_names import public_facts

import execplan

RELEASED = set((Path(__file__).parents[2] / "testdata/released/python.txt").read_text().splitlines())


def breaks():
    """Return the released facts that no longer hold, and the arguments that released functions newly require."""
    current = set(public_facts())
    lost = {fact for fact in RELEASED - current if " requires " not in fact}
    demanded = {fact for fact in current - RELEASED if " requires " in fact}
    return lost | {fact for fact in demanded if f"{fact.split()[0]} is a function" in RELEASED}


def test_no_public_name_is_lost():
    assert breaks() == set()


def test_a_removed_method_is_found(monkeypatch):
    monkeypatch.delattr(execplan.Job, "cancel")
    assert "Job.cancel exists" in breaks()


def test_a_new_required_argument_is_found(monkeypatch):
    monkeypatch.setattr(execplan.Job, "cancel", lambda self, reason: None)
    assert "Job.cancel requires reason" in breaks()
