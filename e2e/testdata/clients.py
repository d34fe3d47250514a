"""Drives a planner with clients that are not ours: pyvo for UWS and VOSI, PyYAML for YAML 1.1."""

import io
import json
import sys
import time

import requests
import yaml
from pyvo.dal import AsyncTAPJob
from pyvo.io import uws, vosi

PLANNER, IMAGE = sys.argv[1:]


def request(*steps):
    return {"name": "no", "executable": {"spec": {"image": IMAGE, "command": steps}}}


def create(*steps):
    form = {"REQUEST": json.dumps(request(*steps))}
    return AsyncTAPJob(requests.post(f"{PLANNER}/jobs", data=form).url)


def fetch(path):
    return io.BytesIO(requests.get(PLANNER + path).content)


def runs_and_waits():
    job = create("sleep=500ms", "say=done")
    assert job.phase == "PENDING"
    job.execution_duration = 120
    job.run().wait()
    job.raise_if_error()
    assert job.phase == "COMPLETED"
    assert job.execution_duration.sec == 120
    assert job.owner == "local"
    assert job.result_uris == []
    assert job.job.starttime < job.job.endtime < job.destruction
    assert requests.get(f"{job.url}/logs").text == "done\n"
    assert job.job_id in [listed.jobid for listed in uws.parse_job_list(fetch("/jobs"))]


def fails():
    job = create("exit=3").run().wait()
    assert job.phase == "ERROR"
    assert "exited with code 3" in job.job.errorsummary.message.content


def aborts():
    job = create("sleep=1h").run().wait(phases={"EXECUTING"})
    job.abort()
    assert job.phase == "ABORTED"


def deletes():
    job = create("sleep=1h").run().wait(phases={"EXECUTING"})
    url = job.url
    job.delete()
    assert requests.get(url).status_code == 404


def reads_vosi():
    assert vosi.parse_availability(fetch("/availability")).available
    standards = [found.standardid for found in vosi.parse_capabilities(fetch("/capabilities"))]
    assert "ivo://ivoa.net/std/UWS#rest-1.1" in standards


def yaml_means_what_json_means():
    asked = request("on", "1:30", "0777", "1_000", "1e3", "2027-01-05", "~", "=", "\U0001f52d")
    asked["datetime"] = {"start": time.strftime("%Y-%m-%d", time.gmtime(time.time() + 9 * 86400))}
    answer = yaml.safe_load(requests.post(f"{PLANNER}/request", json=asked).text)
    assert answer["result"] == "YES"
    offer = answer["offers"][0]
    assert offer["executable"]["spec"]["command"] == list(asked["executable"]["spec"]["command"])
    for url in offer["href"], offer["job"]:
        as_yaml = requests.get(url, headers={"Accept": "application/yaml"}).text
        assert yaml.safe_load(as_yaml) == requests.get(url, headers={"Accept": "application/json"}).json()


for check in runs_and_waits, fails, aborts, deletes, reads_vosi, yaml_means_what_json_means:
    check()
print("all checks passed")
