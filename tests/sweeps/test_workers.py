"""Points on Dask: the same table wherever they run, and whatever is killed."""

import contextlib
import importlib
import json
import os
import socket
import subprocess
import sys
import threading
import time

import psutil
import pytest

import agentqdc
from agentqdc import InputError, PeerError
from agentqdc.sweeps import cluster
from agentqdc.sweeps import evaluation as runner
from agentqdc.sweeps.evaluation import Runner
from agentqdc.sweeps.point import Point
from support import QFT5, command

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

# These points import nothing heavy, so that workers start quickly.
POINTS = """
import os, pathlib, signal, time

def square(x, marks=None, kills=None):
    mark = marks and pathlib.Path(marks, str(x))
    first_time = mark and not mark.exists()
    if mark:
        with mark.open("a") as file:
            file.write(f"{os.getpid()}\\n")
    if kills == "always" or (kills == "worker" and first_time):
        os.kill(os.getpid(), signal.SIGKILL)
    if kills == "main" and first_time:
        time.sleep(1)
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(600)
    return {"square": x * x, "inverse": 1 / (x - 3)}

def where(x):
    return {"pid": os.getpid()}
"""
MAIN = """
import json, sys
from agentqdc.sweeps.point import Point
from agentqdc.sweeps.evaluation import Runner
from light_points import square

points = [Point(square, {"x": x, "marks": "marks", "kills": "main" if x == 9 else None}) for x in range(4, 16)]
with Runner("out", workers=int(sys.argv[1])) as runner:
    print(json.dumps([[record.rows[0]["square"] for record in runner.evaluate(points)], runner.evaluated]))
"""


@pytest.fixture
def light(tmp_path, monkeypatch):
    (tmp_path / "light_points.py").write_text(POINTS)
    (tmp_path / "marks").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "light_points", raising=False)
    return importlib.import_module("light_points")


def eventually(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening(processes):
    return {each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"}


def test_a_killed_worker_loses_no_point_and_everything_stays_on_loopback(light):
    points = [Point(light.square, {"x": x, "marks": "marks", "kills": "worker" if x == 7 else None}) for x in range(20)]
    before = set(psutil.Process().children())
    with Runner(workers=2) as on_dask:
        records = on_dask.evaluate(points)
        workers = set(psutil.Process().children()) - before
        assert listening([psutil.Process(), *workers]) == {"127.0.0.1"}
    assert all(has_ended(worker.pid) for worker in workers)
    with Runner(workers=0) as here:
        assert records == here.evaluate(points)
    assert [record.rows[0]["square"] for record in records if record.rows] == [x * x for x in range(20) if x != 3]
    assert records[3].error.startswith("ZeroDivisionError: division by zero (")


def test_a_killed_main_process_takes_its_worker_along_and_resumes(light, tmp_path):
    killed = subprocess.run([sys.executable, "-c", MAIN, "1"], capture_output=True, timeout=200)
    assert killed.returncode == -9, killed.stderr
    eventually(lambda: has_ended(int((tmp_path / "marks" / "9").read_text())))
    finished = len(os.listdir("marks")) - 1
    squares, evaluated = json.loads(subprocess.check_output([sys.executable, "-c", MAIN, "0"], timeout=200))
    assert squares == [x * x for x in range(4, 16)]
    assert 12 - finished <= evaluated < 12
    assert sum(len(mark.read_text().split()) for mark in (tmp_path / "marks").iterdir()) == finished + 1 + evaluated


@pytest.mark.slow
def test_a_point_that_always_kills_its_worker_fails_alone(light):
    points = [Point(light.square, {"x": x, "kills": "always" if x == 6 else None}) for x in range(4, 10)]
    with Runner(workers=1) as on_dask:
        assert ["worker died" in record.error for record in on_dask.evaluate(points)] == [x == 6 for x in range(4, 10)]


@pytest.mark.slow
def test_workers_take_over_once_the_rest_looks_long(light, monkeypatch):
    points = [Point(light.where, {"x": x}) for x in range(5)]
    with Runner() as tiny:
        assert {record.rows[0]["pid"] for record in tiny.evaluate(points)} == {os.getpid()}
    monkeypatch.setattr(runner, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(runner, "WORTH_A_CLUSTER_SECONDS", 0)
    monkeypatch.setattr(runner, "_default_workers", lambda: 2)
    with Runner() as long:
        assert [record.rows[0]["pid"] == os.getpid() for record in long.evaluate(points)] == [True] + [False] * 4


def test_a_scheduler_that_does_not_answer(light, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with Runner(scheduler=address) as lost, pytest.raises(PeerError, match="No Dask scheduler answers"):
            lost.evaluate([Point(light.where, {"x": 1})])


@pytest.mark.parametrize(
    "options", [{"workers": -1}, {"workers": 1000}, {"scheduler": "8786"}, {"workers": 1, "scheduler": "127.0.0.1:1"}]
)
def test_wrong_options_are_refused_at_once(options):
    with pytest.raises(InputError, match=r"workers|address"):
        Runner(**options)


@contextlib.contextmanager
def started(*words):
    process = subprocess.Popen([sys.executable, "-m", *map(str, words)], stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def own_scheduler(tmp_path):
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = tmp_path / "scheduler.json"
    with started("dask", "scheduler", "--port", "0", "--scheduler-file", file, *on_loopback) as process:
        eventually(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield process, address, ["dask", "worker", address, "--no-nanny", "--nthreads", "2", *on_loopback]


@pytest.mark.slow
def test_a_cluster_with_no_workers_or_no_more_scheduler(light, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 5)
    points = [Point(light.where, {"x": 1})]
    with own_scheduler(tmp_path) as (scheduler, address, _), Runner(scheduler=address) as waiting:
        with pytest.raises(PeerError, match="has had no worker"):
            waiting.evaluate(points)
        scheduler.kill()
        scheduler.wait()
        with pytest.raises(PeerError, match="has gone"):
            waiting.evaluate(points)


@pytest.mark.slow
def test_the_command_gives_one_table_wherever_it_runs_and_whatever_is_killed(tmp_path):
    file = tmp_path / "sweep.toml"
    file.write_text(
        f"circuit = '{QFT5}'\nshots = 50\nfigures = []\nrepeats = 2\nlink.kind = 'free-running'\n"
        "link.efficiency = 0.5\n[vary]\nscheme = ['cat', 'tp-safe']\nseed = { from = 1, to = 20 }"
    )

    def table(name, *options):
        ran = command("sweep", file, "--out", tmp_path / name, *options)
        assert (ran.returncode, ran.stderr) == (0, "")
        return (tmp_path / name / "results.csv").read_bytes(), ran.stdout

    def has_points(name):
        log = tmp_path / name / "points.sqlite-wal"
        return log.exists() and log.stat().st_size > 60_000

    expected, _ = table("here", "--workers", 0)
    assert len(expected.splitlines()) == 41
    with started("agentqdc", "sweep", file, "--out", tmp_path / "worker", "--workers", 2) as main:
        eventually(lambda: has_points("worker"))
        psutil.Process(main.pid).children()[0].kill()
        assert main.wait(200) == 0
    assert (tmp_path / "worker" / "results.csv").read_bytes() == expected
    with started("agentqdc", "sweep", file, "--out", tmp_path / "main", "--workers", 2) as main:
        eventually(lambda: has_points("main"))
    resumed, said = table("main", "--workers", 1)
    assert resumed == expected
    assert 0 < int(said.split("(")[1].split()[0]) < 40
    with own_scheduler(tmp_path) as (_, address, worker), started(*worker), started(*worker):
        assert table("cluster", "--scheduler", address)[0] == expected


@contextlib.contextmanager
def queue_of_jobs(**keywords):
    """A cluster whose workers have yet to come."""
    from distributed import LocalCluster

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, scheduler_kwargs=quiet, **on_loopback, **keywords) as own:
        yield own


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["tcp", "tls"])
def test_a_users_client_or_cluster_is_waited_for_and_stays_open(light, protocol, monkeypatch):
    from distributed import Client

    if protocol == "tls":
        pytest.importorskip("cryptography")
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0)
    points = [Point(light.square, {"x": x}) for x in (4, 5)]
    with queue_of_jobs(protocol=protocol, security=protocol == "tls" or None) as own, Client(own) as client:
        with pytest.raises(PeerError, match="no worker for 1 s"), Runner(scheduler=client, wait_for_workers=1) as brief:
            brief.evaluate(points)
        eventually(lambda: not own.scheduler.tasks)
        threading.Timer(2, own.scale, [1]).start()
        for scheduler, wait in ((own, "forever"), (client, "2 h")):
            with Runner(scheduler=scheduler, wait_for_workers=wait) as patient:
                assert [record.rows[0]["square"] for record in patient.evaluate(points)] == [16, 25]
        table = agentqdc.sweep(circuit=QFT5, vary={"qpus": [1, 2]}, scheduler=client, wait_for_workers="10 min")
        assert table["ebits"].tolist() == [0, agentqdc.run(QFT5).ebits]
        assert client.submit(abs, -1).result() == 1
    for closed in (client, own):
        with pytest.raises(PeerError, match="closed"), Runner(scheduler=closed) as late:
            late.evaluate(points)


def test_slips_about_a_cluster():
    for keywords in ({"wait_for_workers": 5}, {"scheduler": "127.0.0.1:1", "wait_for_workers": "long"}):
        with pytest.raises(InputError, match="wait for workers"):
            Runner(**keywords)
