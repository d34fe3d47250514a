import http.server
import os
import threading
from datetime import datetime, timedelta, timezone

import pytest

import execplan


def test_a_dict_a_file_and_keywords_ask_the_same(planner, probe, tmp_path):
    start = (datetime.now(timezone.utc) + timedelta(days=3)).replace(microsecond=0)
    file = tmp_path / "request.yaml"
    text = f"executable: {{spec: {{image: '{probe}'}}}}\r\ndatetime: {{start: {start.isoformat()}, minduration: 90m}}"
    file.write_text(text, encoding="utf-16")
    when = {"start": start, "minduration": timedelta(minutes=90)}
    for offers in (
        planner.plan(file),
        planner.plan(str(file)),
        planner.plan({"executable": {"spec": {"image": probe}}, "datetime": when}),
        planner.plan(image=probe, start=(start, start + timedelta(hours=1)), duration="90m"),
        planner.plan(image=probe, start=start.astimezone().replace(tzinfo=None), duration=timedelta(hours=1.5)),
    ):
        assert (offers[0].start, offers[0].cost) == (start, 0.0675)
        assert "<th" in offers._repr_html_() and "0.0675 USD" in repr(offers)


def test_no_carries_reasons_and_alternatives(planner, probe):
    with pytest.raises(execplan.NoOffers, match="(?s)999 cores.*It could run") as no:
        planner.plan(image=probe, cores=999)
    assert no.value.reasons[0].code == "size"
    assert no.value.alternatives[0].plan()[0].document["resources"]["compute"][0]["spec"]["mincores"] == 8


def test_mistakes_are_named(planner, probe):
    with pytest.raises(execplan.Refused, match="minutes or months") as refused:
        planner.plan(image=probe, duration="30M")
    assert (refused.value.status, refused.value.errors[0]["path"]) == (400, "datetime[0].minduration")
    with pytest.raises(TypeError, match="'core'"):
        planner.plan(image=probe, core=1)
    with pytest.raises(TypeError, match="not both"):
        planner.plan({}, cores=1)


def test_an_offer_is_taken_once(planner, probe):
    offers = planner.plan(image=probe, command="say=hi")
    offers[0].reject()
    with pytest.raises(execplan.Refused, match="rejected"):
        offers[0].accept()


@pytest.fixture
def stranger():
    """A server that is no planner, and that notes the credentials it is sent."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.seen.append(self.headers.get("Authorization"))
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"<html>")

        do_POST = do_GET

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.seen, server.url = [], f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=[0.01]).start()
    yield server
    server.shutdown()


def test_several_planners_are_merged(planner, guarded, probe, stranger, monkeypatch):
    monkeypatch.setenv("EXECPLAN_TOKEN", "meant for another")
    cheap = execplan.Planner(guarded, token=os.environ["TEST_TOKEN"])
    with pytest.warns(UserWarning, match="not a planner's"):
        offers = execplan.plan([planner, stranger.url, cheap], image=probe, start=datetime.now() + timedelta(days=1))
    assert offers[0].planner is cheap and {o.planner for o in offers} == {planner, cheap}
    assert stranger.seen == [None]
    with pytest.raises(execplan.NoOffers) as no:
        execplan.plan([planner, cheap], image=probe, cores=999)
    assert [r.planner for r in no.value.reasons] == [planner.url, cheap.url]


def test_one_planners_password_does_not_go_to_several(planner, stranger, probe, tmp_path):
    file = tmp_path / "job.yaml"
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_text("Authentication: {type: oidc, spec: {token: t}}", encoding=encoding)
        with pytest.raises(execplan.Error, match="would go to every planner"):
            execplan.plan([planner, stranger.url], file)
    file.write_text(f"# no token, authentication: none\nexecutable: {{spec: {{image: '{probe}'}}}}")
    assert execplan.plan([planner, planner], file)
    login = {"type": "basic-auth", "spec": {"username": "vera", "password": "secret"}}
    with pytest.raises(execplan.Error, match="would go to every planner"):
        execplan.plan([planner, stranger.url], {"executable": {"spec": {"image": probe}}, "authentication": [login]})
    assert stranger.seen == []


def test_the_usual_planner_gets_its_token_however_it_is_spelt(guarded, monkeypatch):
    monkeypatch.setenv("EXECPLAN_PLANNER", guarded)
    monkeypatch.setenv("EXECPLAN_TOKEN", os.environ["TEST_TOKEN"])
    assert execplan.Planner(guarded + "/").jobs(status="FAILED") == []


def test_signing_in(guarded, probe, stranger):
    with pytest.raises(execplan.Refused) as refused:
        execplan.Planner(guarded, user="vera", password="wrong").jobs()
    assert refused.value.status == 401
    vera = execplan.Planner(guarded, user="vera", password=os.environ["TEST_PASSWORD"])
    job = vera.run(image=probe, command="put=/out/a:1", outputs="/out").wait()
    assert [r.id for r in job.results()] == ["out/a"]
    with pytest.raises(execplan.Refused, match="no offer or job"):
        execplan.Planner(guarded, token=lambda: "Bearer " + os.environ["TEST_TOKEN"] + "\n").job(job.ident)
    vera.connection.call("GET", stranger.url)
    assert stranger.seen == [None]


def test_no_credential_travels_in_the_clear():
    with pytest.raises(execplan.Error, match="use https"):
        execplan.Planner("http://planner.invalid", token="secret").jobs()
    with pytest.raises(execplan.Error, match="use https"):
        execplan.Planner("http://planner.invalid").plan({"authentication": {"spec": {"password": "secret"}}})
