"""A step in a 10,000-event trace against a step in a 100-event one: in the simulation, the terminal and the browser."""

import shutil
import tempfile
import time
from pathlib import Path

from harness import report

import agentqdc
from agentqdc import Network, Simulation
from agentqdc.protocols import teleport_receive, teleport_send
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.terminal import Stepper

STEPS = 90
ROUNDS = 3
VISIT = """(steps) => {
  for (const step of steps) {
    viewer.go(step);
    while (document.querySelector('#qubits[aria-busy="true"]')) viewer.draw();
    document.body.offsetHeight;  // so that the layout is paid for
  }
}"""


def to_and_fro(events):
    """One noisy qubit is teleported back and forth, so that its state depends on the whole past."""
    trips = -(-events // 54)

    async def alice(qpu):
        qubit = await qpu.prepare("+")
        for _ in range(trips):
            await teleport_send(qpu, qubit, "bob")
            qubit = await teleport_receive(qpu, "bob")

    async def bob(qpu):
        for _ in range(trips):
            await teleport_send(qpu, await teleport_receive(qpu, "alice"), "alice")

    network = Network.line(["alice", "bob"], overrides={"link.fidelity": 0.9999})
    return Simulation(network, {"alice": alice, "bob": bob}, seed=1, outcomes="sample", history=True)


def starts(length):
    """Where each round begins: in the second half of a long trace, and somewhere new each time."""
    return [max(0, length - STEPS - 10 - turn * length // (2 * ROUNDS)) for turn in range(ROUNDS)]


def seconds_per_step(step):
    began = time.process_time()
    for _ in range(STEPS):
        step()
    return (time.process_time() - began) / STEPS


def in_simulation(events, length):
    for start in starts(length):
        simulation = to_and_fro(events)
        for _ in range(start):
            simulation.step()
        yield seconds_per_step(simulation.step)


def in_terminal(events, length):
    stepper = Stepper(open_subject(to_and_fro(events)), lambda line: None)
    for start in starts(length):
        stepper.obey(f"goto {start}")
        yield (seconds_per_step(lambda: stepper.obey("next")) + seconds_per_step(lambda: stepper.obey("back"))) / 2


def in_browser(events, length):
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder) / "page.html"
        agentqdc.view(to_and_fro(events), export=path)
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def cpu_seconds():
            return next(
                m["value"] for m in tools.send("Performance.getMetrics")["metrics"] if m["name"] == "ThreadTime"
            )

        for start in starts(length):
            page.evaluate(VISIT, [start])
            began = cpu_seconds()
            page.evaluate(VISIT, [*range(start + 1, start + STEPS + 1), *reversed(range(start, start + STEPS))])
            yield (cpu_seconds() - began) / (2 * STEPS)


def main():
    lengths = {events: len(to_and_fro(events).run().trace) for events in (100, 10_000)}
    for place, measure in [("simulation", in_simulation), ("terminal", in_terminal), ("browser", in_browser)]:
        if place == "browser" and not shutil.which("chromium"):
            print("browser: not measured, as there is no Chromium on the PATH")
            continue
        short, long = (sorted(measure(*sizes))[ROUNDS // 2] for sizes in lengths.items())
        detail = f"{1e3 * long:.3g} ms in {lengths[10_000]:,} events, {1e3 * short:.3g} ms in {lengths[100]}"
        report(f"A step in the {place}, long trace over short", long / short, at_most=2, detail=detail)


if __name__ == "__main__":
    main()
