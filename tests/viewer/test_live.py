"""Following runs in other processes: what is heard, and the page that shows it."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agentqdc
from agentqdc import InputError, Network, PeerError, Simulation, limits
from agentqdc.hardware.network_file import read_network_file
from agentqdc.simulation.processes import places
from agentqdc.simulation.processes.by_hand import _open_feed, make_keys, run_node
from agentqdc.simulation.processes.heard import Heard
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.traces.file import to_json
from agentqdc.viewer.live_runs import Attached, open_live
from agentqdc.viewer.opening import open_subject
from support import QFT5, ROOT

NAMES = ("alice", "bob", "source")
BOB = 'half = await entangle(qpu, "alice")\nx, z = await qpu.receive("alice")\n'
BOB_ENDS = "await qpu.x(half, when=x)\nawait qpu.z(half, when=z)\nreturn half\n"
ALICE = """data = await qpu.prepare("+")
half = await entangle(qpu, "bob")
await qpu.cx(data, half); await qpu.h(data)
qpu.send("bob", (await qpu.measure(half), await qpu.measure(data)))
"""


def free_port():
    """One whose neighbour for the viewer is free too."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first, contextlib.suppress(OSError, OverflowError):
            port = first.getsockname()[1]
            socket.create_server(("127.0.0.1", port + 1000)).close()
            return port


def network_file(folder, keys=None):
    shutil.copy(ROOT / "demos" / "teleport.py", folder)
    text = (ROOT / "demos" / "teleport.toml").read_text()
    for name, port in zip(NAMES, (5701, 5702, 5703), strict=True):
        listed = f"\npublic_key = {json.dumps(keys[name])}" if keys else ""
        text = text.replace(f':{port}"', f':{free_port()}"{listed}')
    if keys:
        text += f"[viewer]\npublic_key = {json.dumps(keys['viewer'])}\n"
    (folder / "network.toml").write_text(text)
    return folder / "network.toml"


def unwatched(path):
    """The same network's run in one process."""
    network = read_network_file(path).network
    return open_subject(Simulation(network, load_script(path.parent / "teleport.py").protocols, seed=1)).recording


def plain(value):
    return json.loads(to_json(value))


def wait_until(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def listening(run):
    thread = threading.Thread(target=run.follow, args=(lambda: None,))
    thread.start()
    try:
        yield run
    finally:
        run.stopping.set()
        thread.join()


def run_nodes(path):
    """Three nodes, as threads of this process."""
    options = {"key": None, "wait": 60, "timeout": 60}
    threads = [threading.Thread(target=run_node, args=(path, name), kwargs=options) for name in NAMES]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def launched(target, processes=True, pace=None, **options):
    return open_live(target, {"seed": 1, **options}, processes=processes, pace=pace, attach=False, key=None)[1]


# What is heard


def test_a_viewer_with_a_listed_key_hears_all_and_only_ever_a_beginning(tmp_path, monkeypatch):
    path = network_file(tmp_path, {name: make_keys(tmp_path / f"{name}.key") for name in (*NAMES, "viewer")})
    told, take = [], Heard.take
    monkeypatch.setattr(Heard, "take", lambda heard, *news: (told.append(news), take(heard, *news)))
    monkeypatch.setattr("agentqdc.simulation.processes.feed._INTERVAL", 0.001)
    with listening(Attached(path, None)) as run:
        run_nodes(path)
        wait_until(lambda: run.heard.is_over)
    whole, expected = run.recording(), unwatched(path)
    for part in ("events", "actions", "channels", "decays", "sources", "finished"):
        assert plain(getattr(whole, part)) == plain(getattr(expected, part)), part
    assert [each.pid for each in run.heard.standings()] == [os.getpid()] * 3

    @settings(max_examples=20, derandomize=True, deadline=None)
    @given(st.permutations([place for place, _ in told]))
    def in_any_order_of_arrival(order):
        heard, shown = Attached(path, None).heard, 0
        queues = {place: iter([news for each, news in told if each == place]) for place in range(3)}
        for place in order:
            take(heard, place, next(queues[place]))
            events = heard.recording().events
            assert len(events) >= shown
            assert events == whole.events[: (shown := len(events))]
        assert shown == len(whole.events)

    in_any_order_of_arrival()


def test_a_viewer_needs_a_listed_key_and_the_same_network(tmp_path):
    keys = {name: make_keys(tmp_path / f"{name}.key") for name in (*NAMES, "viewer", "stranger")}
    path = network_file(tmp_path, keys)
    with pytest.raises(InputError, match="not the secret key"):
        Attached(path, tmp_path / "stranger.key")
    described, other = read_network_file(path), tmp_path / "other.toml"
    with contextlib.closing(_open_feed(described, "alice", places.keys_of(described, "alice", None))):
        other.write_text(path.read_text().replace(keys["viewer"], keys["stranger"]))
        with pytest.raises(PeerError, match="alice: the keys were not accepted"):
            Attached(other, tmp_path / "stranger.key").to_the_end()
        other.write_text(path.read_text().replace("seed = 1", "seed = 2"))
        with pytest.raises(PeerError, match="another network file or seed"):
            Attached(other, None).to_the_end()
        with pytest.warns(UserWarning, match="No viewer can attach to alice"):
            assert _open_feed(described, "alice", None) is None
    other.write_text(path.read_text().partition("[viewer]")[0])
    with pytest.raises(InputError, match="agentqdc keys viewer"):
        Attached(other, None)


def test_mistakes_are_named(tmp_path):
    path = network_file(tmp_path)
    for target, options, message in [
        (path, {}, "--attach"),
        (path, {"attach": True, "seed": 0, "pace": 1}, "takes no seed, pace"),
        ("teleport", {"attach": True}, "takes the network file"),
        ("teleport", {"key": "viewer.key"}, "needs --attach"),
        ("teleport", {"pace": -1}, "pace is the real time"),
        (ROOT / "tests" / "formats" / "trace-1.jsonl", {"processes": True}, "already happened"),
    ]:
        with pytest.raises(InputError, match=message):
            agentqdc.view(target, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "options"),
    [
        ("teleport", {"pace": "5 ms"}),
        ("teleport", {"faults": [agentqdc.Crash("alice", "7 ms")]}),
        ("remote-cnot", {"overrides": {"link.message_loss": 0.4}, "processes": 2}),
        (QFT5, {"qpus": 3}),
    ],
)
def test_a_run_in_processes_is_recorded_as_it_is_in_one(target, options):
    alone = {name: value for name, value in options.items() if name not in ("pace", "processes")}
    assert plain(launched(target, **options).to_the_end()) == plain(open_subject(target, seed=1, **alone).recording)


@pytest.mark.slow
def test_a_failing_run_and_an_endless_one_are_shown_as_far_as_they_go(monkeypatch):
    async def rally(qpu):
        peer = "b" if qpu.name == "a" else "a"
        if peer == "b":
            qpu.send(peer, 0)
        while True:
            qpu.send(peer, await qpu.receive(peer) + 1)

    async def fail(qpu):
        await qpu.receive("a")
        raise ValueError("no")

    def simulation(b):
        return Simulation(Network.line(["a", "b"]), {"a": rally, "b": b}, seed=1)

    assert plain(launched(simulation(fail)).to_the_end()) == plain(open_subject(simulation(fail)).recording)
    monkeypatch.setattr(limits, "VIEWED_EVENTS", 2000)
    recording = launched(simulation(rally)).to_the_end()
    assert "Only the run's first" in recording.summary
    assert len(recording.events) > 1990
    assert plain(recording.events) == plain(open_subject(simulation(rally)).recording.events[: len(recording.events)])


# The commands, and the page


FORKER = """
import json, os, signal, sys
import agentqdc.cli, agentqdc.simulation.processes.by_hand, agentqdc.viewer.view_page, agentqdc.viewer.terminal
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for line in iter(sys.stdin.readline, ""):
    folder, sys.argv[1:] = json.loads(line)
    if pid := os.fork():
        print(pid, flush=True)
        continue
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(os.open(f"{folder}/in", os.O_RDONLY), 0)
    os.dup2(os.open(f"{folder}/out", os.O_WRONLY), 1)
    os.dup2(1, 2)
    try:
        agentqdc.cli.main()
    except SystemExit as end:
        print(f"exit {end.code or 0}", flush=True)
        os._exit(0)
"""


class Command:
    """A command in a process of its own, forked from one that has loaded the libraries."""

    def __init__(self, forker, folder, words):
        for name in ("in", "out"):
            os.mkfifo(folder / name)
        type_into(forker, json.dumps([str(folder), [*map(str, words)]]) + "\n")
        self.process = psutil.Process(int(forker.stdout.readline()))
        self.pid, self.stdin, self.stdout = self.process.pid, (folder / "in").open("w"), (folder / "out").open()

    def finish(self, text="", status=0):
        """Type the rest, and return the rest of what it prints."""
        with self.stdin:
            self.stdin.write(text)
        log = self.stdout.read()
        assert log.endswith(f"exit {status}\n"), log
        return log.removesuffix(f"exit {status}\n")


@pytest.fixture(scope="module")
def forker():
    if sys.platform != "linux":
        pytest.skip("uses fork")
    with subprocess.Popen(
        [sys.executable, "-c", FORKER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as it:
        yield it


@pytest.fixture
def start(forker, tmp_path_factory):
    started = []

    def run(*words):
        started.append(Command(forker, tmp_path_factory.mktemp("pipes"), words))
        return started[-1]

    yield run
    for each in started:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.process.kill()
        each.stdin.close()
        each.stdout.close()


@pytest.fixture
def visit(browser):
    """Open the page of a viewer that has been started."""
    problems, context = [], browser.new_context(viewport={"width": 1280, "height": 720})
    context.set_default_timeout(120_000)

    def run(viewer):
        viewer.url = getattr(viewer, "url", None) or re.search(r"http://\S+", viewer.stdout.readline())[0]
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.goto(viewer.url)
        return page

    yield run
    context.close()
    assert problems == []


def until(page, condition):
    """The page's policy forbids the evaluation by which Playwright would wait."""
    wait_until(lambda: page.evaluate(condition))


def type_into(process, text):
    process.stdin.write(text)
    process.stdin.flush()


GATED = """
import pathlib, time
from agentqdc import Network
from agentqdc.demos.teleport import alice as sender, bob, network, summarize

def pass_gate(name):
    while not (pathlib.Path(__file__).parent / name).exists():
        time.sleep(0.02)

async def alice(qpu):
    await qpu.sleep("1 ms")
    qpu.log("is at the first gate")
    pass_gate("first")
    await qpu.sleep("1 ms")
    qpu.log("is at the second gate")
    pass_gate("second")
    await sender(qpu)
"""


@pytest.mark.slow
def test_a_live_run_goes_on_while_the_page_scrubs_back_and_closes(start, visit, tmp_path):
    (path := tmp_path / "gated.py").write_text(GATED)
    viewer = start("view", path, "--processes", "--pace", "10ms", "--seed", 1, "--no-browser")
    page = visit(viewer)
    page.locator("#sentence", has_text="first gate").wait_for()
    cards = page.locator("#processes li").all_inner_texts()
    pids = {int(re.search(r"pid (\d+)", card)[1]) for card in cards}
    assert len(pids - {viewer.pid}) == 3
    assert all(socket.gethostname() in card and "running" in card for card in cards)
    assert page.locator("#seed").is_disabled()

    page.keyboard.press("ArrowLeft")
    step = page.evaluate("viewer.step")
    (tmp_path / "first").touch()
    until(page, "viewer.run.events.at(-1).text.includes('second gate')")
    assert page.evaluate("viewer.step") == step
    assert page.inner_text("#follow") == "Live +3"
    page.click("#follow")
    assert "second gate" in page.inner_text("#sentence")

    page.close()
    (tmp_path / "second").touch()
    wait_until(lambda: not any(os.path.exists(f"/proc/{pid}") for pid in pids))
    page = visit(viewer)
    page.locator("#notice", has_text="fidelity 0.960000").wait_for()
    assert page.evaluate("viewer.run.events") == plain(open_subject(path, seed=1).recording.events)
    assert page.locator("#processes li.done").count() == 3

    page.fill("#pair input", "1")
    page.keyboard.press("Enter")
    page.locator("#notice", has_text="fidelity 1.000000").wait_for()
    assert "viewer's own process" in page.inner_text("#processes")


@pytest.mark.slow
def test_attaching_late_to_three_nodes_and_then_to_a_run_in_which_one_is_killed(start, visit, tmp_path):
    path, saved = network_file(tmp_path), tmp_path / "my_bob.py"
    alice, source = (start("node", path, name, "--timeout", "3s") for name in ("alice", "source"))
    bob = start("node", path, "--play", "bob", "--save", saved, "--timeout", "3s")
    type_into(bob, BOB)
    while "receives (" not in (line := bob.stdout.readline()):
        assert line
    thinking = time.monotonic()
    page = visit(start("view", path, "--attach", "--no-browser"))
    page.locator("#sentence", has_text="bob receives (").wait_for()
    assert page.locator("#processes .pid").all_inner_texts() == [f"pid {each.pid}" for each in (alice, bob, source)]
    time.sleep(max(thinking + 5 - time.monotonic(), 0))  # longer than the peers' timeout
    logs = [bob.finish(BOB_ENDS), alice.finish(), source.finish()]
    assert "[[0.5 +0.j 0.46+0.j]" in logs[0]
    assert "There is no master" in logs[1]
    page.locator("#notice", has_text="bob finishes with bob.e0").wait_for()
    assert page.evaluate("viewer.run.events.map((event) => event.text)") == [e.text for e in unwatched(path).events]
    assert "await qpu.z(half, when=z)" in page.inner_text("#agents")
    assert "fidelity 0.960000" in open_subject(saved).recording.summary

    # Two people this time, who both begin with a wait that can never end.
    source, (alice, bob) = start("node", path, "source"), (start("node", path, "--play", name) for name in NAMES[:2])
    type_into(alice, "await qpu.receive()\n" + ALICE + "return\n")
    type_into(bob, "await qpu.receive()\n" + BOB)
    page.locator("#processes .pid", has_text=f"pid {bob.pid}").wait_for()
    until(page, "!viewer.run.finished && viewer.run.events.at(-1)?.text.startsWith('bob receives (')")
    bob.process.send_signal(signal.SIGKILL)
    page.locator("#processes li.dead", has_text="bob").wait_for()
    page.locator("#notice.bad", has_text="Lost the process of bob").wait_for()
    log = alice.finish(status=2)
    assert "That wait can never end" in log
    assert "Lost the process of bob" in log
    page.locator("#follow", has_text="Ended").wait_for()
    assert page.locator("#processes li.dead").count() == 1


@pytest.mark.slow
def test_a_killed_process_of_a_launched_run_is_shown_as_dead(tmp_path):
    (path := tmp_path / "gated.py").write_text(GATED)
    with listening(launched(path)) as run:
        wait_until(lambda: any("first gate" in event.text for event in run.recording().events))
        os.kill(run.heard.standings()[1].pid, signal.SIGKILL)
        wait_until(lambda: run.has_ended)
    assert [each.state == "dead" for each in run.heard.standings()] == [False, True, False]
    assert "Lost the process of bob" in run.recording().failure


@pytest.mark.slow
def test_the_terminal_commands_with_processes(start):
    stepped = start("step", "teleport", "--processes", "--seed", 1).finish("end\n")
    assert len(set(re.findall(r"Process (\d+) on", stepped))) == 3
    assert "fidelity 0.960000" in stepped
    played = start("demo", "teleport", "--processes", "--pace", "1ms", "--play", "bob").finish(BOB + BOB_ENDS)
    assert "fidelity 0.960000" in played


@pytest.mark.slow
def test_the_lesson_for_two_people_goes_as_written(start, tmp_path):
    lesson = (ROOT / "docs" / "lessons" / "6-two-terminals.md").read_text()
    files = dict(re.findall(r"<!-- file: (\S+) -->\n```\w+\n(.*?)```", lesson, re.DOTALL))
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    (path := tmp_path / "pair.toml").write_text(re.sub(r":571\d", lambda _: f":{free_port()}", files["pair.toml"]))
    people = {name: start("node", path, "--play", name) for name in ("alice", "bob")}
    for name, person in people.items():
        type_into(person, files[f"{name}.txt"])
    logs = [person.finish() for person in people.values()]
    assert logs[1].endswith(re.search(r"```text\n(bob returned.*?)```", lesson, re.DOTALL)[1]), logs
