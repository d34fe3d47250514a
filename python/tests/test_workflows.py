import pytest

import execplan


def workflow(probe):
    job = {"executable": {"spec": {"image": probe, "command": ["say=${n * factor}", "exit=${code}"]}}}
    return {
        "name": "<b>scaled</b>",
        "variables": {"numbers": "int[]", "factor": 1, "code": 0, "scaled": "int[]"},
        "steps": [
            {"parfor": "numbers", "as": "n", "do": {"invoke": {"job": job}, "output": "scaled[_count]"}},
            {"storeVOTable": {"table": "${table([{'n': n} for n in scaled])}", "file": "out/scaled.vot"}},
        ],
    }


def test_a_workflow_runs_and_its_files_come_back(planner, probe, tmp_path):
    run = planner.start(workflow(probe), numbers=[1, 2], factor=10).wait(timeout=90)
    assert run.variables == {"scaled": [10, 20]}
    assert [(step.kind, step.completed) for step in run.steps()][2] == ("invoke", 2)
    assert run.download(tmp_path) == [tmp_path / "out" / "scaled.vot"]
    assert "<TD>20</TD>" in (tmp_path / "out" / "scaled.vot").read_text()

    listed = next(w for w in planner.workflows() if w.ident == run.ident)
    assert listed.variables == run.variables and "&lt;b&gt;" in listed._repr_html_()
    planner.workflow(run.document["href"]).delete()
    with pytest.raises(execplan.Refused, match="there is no workflow"):
        run.refresh()


def test_a_failure_is_raised_with_its_line_and_can_be_resumed(planner, probe):
    run = planner.start(workflow(probe), numbers=[1], code=3)
    with pytest.raises(execplan.WorkflowFailed, match="line 1: its job is FAILED.*code 3"):
        run.wait(progress=False)
    first = run.steps()[2].job
    assert run.resume().wait(check=False).status == "FAILED" and run.steps()[2].job != first


def test_a_wait_can_run_out_and_a_workflow_be_cancelled(planner, probe):
    job = {"executable": {"spec": {"image": probe, "command": ["polite", "sleep=1h"]}}}
    run = planner.start({"steps": [{"invoke": {"job": job}}]})
    with pytest.raises(execplan.StillWaiting):
        run.wait(timeout=0.3)
    assert run.cancel().wait(check=False).status == "CANCELLED"


def test_a_mistake_is_refused_before_anything_runs(planner, tmp_path):
    (tmp_path / "w.xml").write_text("<workflow>\n<while condition='true'><script>pass</script></while></workflow>")
    with pytest.raises(execplan.Refused, match="Groovy") as refusal:
        planner.start(tmp_path / "w.xml")
    assert refusal.value.errors[0]["line"] == 2
