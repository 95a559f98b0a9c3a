import http.client
import json
import re
import signal
import subprocess
import sys

import pytest

import agentqdc
from agentqdc import InputError

REQUEST = {"seed": "1", "overrides": {"link.fidelity": "0.7"}, "force": []}


def ask(port, path="/", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    if body is not None:
        headers.setdefault("Content-Type", "application/json")
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    answer = response.status, response.read().decode()
    connection.close()
    return answer


def test_only_its_own_page_is_answered(serve):
    address, port = serve("teleport").server_address
    assert address == "127.0.0.1"
    for path, body in [("/", None), ("/run", json.dumps(REQUEST))]:
        assert ask(port, path, body, Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
        assert ask(port, path, body, Host=f"other.example:{port}")[0] == 403
        for origin in ("http://other.example", "null", f"http://127.0.0.1:{port + 1}"):
            assert ask(port, path, body, Origin=origin)[0] == 403
    assert ask(port, "/static/../page.py")[0] == 404


def test_a_wrong_request_gets_a_message_and_the_server_lives_on(serve):
    port = serve("teleport", overrides={"link.state": [0.9, 0.1, 0, 0]}).server_address[1]
    for body, words in [
        ("{", "truncated"),
        (json.dumps(REQUEST | {"seed": "-1"}), "seed"),
        (json.dumps(REQUEST | {"overrides": {"qpu.calibration": "a.csv"}}), "cannot change 'qpu.calibration'"),
        (json.dumps(REQUEST | {"options": {"hardware": "a.toml"}}), "cannot change 'hardware'"),
        (json.dumps(REQUEST | {"parameters": {"state": __file__}}), "the name of a file"),
        (json.dumps(REQUEST | {"faults": [["carol", None, 0]]}), "no such agent"),
        (json.dumps(REQUEST | {"force": [["alice", 0, 2]]}), "0 or 1"),
    ]:
        status, message = ask(port, "/run", body)
        assert status == 400 and words in message
    assert ask(port, "/run", "", **{"Content-Type": "text/plain"}) == (400, "A request is JSON.")
    assert "0.800000" in json.loads(ask(port, "/run", json.dumps(REQUEST))[1])["recording"]["summary"]


def test_a_port_in_use_is_named(serve):
    port = serve("teleport").server_address[1]
    with pytest.raises(InputError, match=f"Port {port} is in use"):
        agentqdc.view("teleport").serve(port=port, browser=False)
    with pytest.raises(InputError, match="the most is 65,535"):
        agentqdc.view("teleport").serve(port=70_000, browser=False)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
def test_the_command_serves_until_it_is_interrupted():
    # A shell's background job would inherit an ignored SIGINT.
    code = "import signal, agentqdc.cli as c; signal.signal(signal.SIGINT, signal.default_int_handler); c.main()"
    words = [sys.executable, "-c", code, "view", "teleport", "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1])
            assert "Alice teleports" in ask(port)[1]
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "") and process.returncode == 0
        finally:
            process.kill()
