"""The circuit panel, and changing a run from the page or from an editor."""

import pytest

import agentqdc
from pages import OVERLAPS, go, settle, visit

PROTOCOL = """from agentqdc import Network
from words_beside import GREETING


async def alice(qpu, times=2):
    for turn in range(times):
        qpu.send("bob", GREETING)
        await qpu.sleep("1 ms")


async def bob(qpu):
    return await qpu.receive("alice"), await qpu.receive("alice")


network = Network.line(["alice", "bob"])
"""
CIRCUIT = 'include "qelib1.inc"; qreg q[4]; x q[0]; cx q[0], q[2]; h q[3];'


def test_a_saved_file_runs_again_and_its_errors_show(page, serve, tmp_path):
    mine, beside = tmp_path / "mine.py", tmp_path / "words_beside.py"
    mine.write_text(PROTOCOL)
    beside.write_text("GREETING = 'one'")
    visit(page, serve(mine).url)
    place = page.evaluate("viewer.run.events.findIndex(({ kind }) => kind === 'send') + 1")
    go(page, place)
    beside.write_text("GREETING = 'two'")
    page.wait_for_selector("#sentence:has-text('two')")

    mine.write_text(PROTOCOL.replace("range(times):", "range(times)"))
    assert "mine.py:6: SyntaxError" in (error := page.wait_for_selector("#notice.bad").inner_text())
    assert "for turn in range(times)" in error and "two" in page.inner_text("#sentence")
    assert "400" in page.problems.pop()

    mine.write_text(PROTOCOL.replace('"bob", GREETING', '"bob", GREETING * 2'))
    page.wait_for_selector("#sentence:has-text('twotwo')")
    assert page.is_hidden("#notice") and page.evaluate("viewer.step") == place
    assert "GREETING * 2" in page.inner_text(".agent.acting .current")

    mine.write_text(PROTOCOL.replace("return await", "return nothing + await"))
    assert '"mine.py", line 12' in page.wait_for_selector("#notice.bad").inner_text()


def test_parameters_settings_and_faults(page, serve):
    visit(page, serve("teleport").url)
    page.select_option("#setting", "link.length")
    for field, value in [("[name=state]", "1"), ("#value", "20 km"), ("[name='qpu.memory_rate']", "0")]:
        page.fill(field, value)
        page.keyboard.press("Enter")
        settle(page)
    page.keyboard.press("End")
    assert "0.960000 with |1>" in page.inner_text("#notice")  # (2 F + 1) / 3
    assert page.evaluate("viewer.run.settings['link.length']") == 20_000
    for tool, shape, words in [("#crash", ".node >> nth=1", "bob crashes"), ("#cut", "polygon", "is cut off")]:
        go(page, 12)
        time = page.evaluate("viewer.run.time(12)")
        page.click(tool)
        page.click(f"#network {shape}")
        page.wait_for_selector(f"#sentence:has-text('{words}')")
        assert page.evaluate("viewer.run.time(viewer.step)") == pytest.approx(time, abs=2e-12)
        assert page.locator("#network .cross").count() == 1
        page.click("#changes button >> nth=-1")
        settle(page)
        assert page.locator("#network .cross").count() == 0


def test_the_circuit_panel(page, serve, export, tmp_path):
    (path := tmp_path / "four.qasm").write_text(CIRCUIT)
    agentqdc.view(path, seed=1, save=tmp_path / "four.jsonl")
    export(tmp_path / "four.jsonl")
    assert page.locator("#circuit .wire").count() == 4
    assert page.locator("#circuit .remote title").all_text_contents() == ["qpu1: cx q0, q2"]
    assert page.locator("#outcomes .outcome").first.locator("text").first.text_content() == "0000"
    bars = dict(words.split(": ") for words in page.locator(".outcome title").all_text_contents())
    assert bars["0101"] == f"{agentqdc.run(path).probabilities['0101']:.6f}, and 0.500000 without noise"
    places, gates = [], []
    for _ in range(3):
        page.click("#gate")
        gates.append(page.text_content(".symbol.now title"))
        places.append(float(page.get_attribute("[data-qpu=qpu1]", "x1")))
    assert gates == ["qpu0: x q0", "qpu1: cx q0, q2", "qpu1: h q3"] and places[0] < places[1] <= places[2]
    assert page.evaluate(OVERLAPS) == [] and page.is_hidden("#code")
    page.click("#to-source")
    assert "qpu.gate(" in page.inner_text(".agent.acting .current")

    visit(page, serve(path).url)
    page.select_option("[name=scheme]", "2tp")
    page.wait_for_selector("#circuit text:text('→qpu1')")
    page.fill("[name=qpus]", "4")
    page.keyboard.press("Enter")
    page.wait_for_selector("#circuit text:text('→qpu2')")
    path.write_text(CIRCUIT + "cx q[1], q[3];")
    page.wait_for_selector("#circuit .remote >> nth=1")


@pytest.mark.slow
def test_nothing_is_cut_off(page, serve, tmp_path):
    (path := tmp_path / "wordy.py").write_text(
        "from agentqdc import Network\n"
        "network = Network.line(['alice'], overrides={'qpu.error_1q': 1.23456e-6})\n"
        "async def alice(qpu):\n"
        "    return [await qpu.prepare('0', name=f'a_long_name_{k}') for k in range(12)]\n"
        "def summarize(result):\n"
        "    return '\\n'.join(f'line {k}' for k in range(15))\n"
    )
    visit(page, serve(path).url)
    page.keyboard.press("End")
    is_cut = "(each) => each.scrollWidth > each.clientWidth || each.scrollHeight > each.clientHeight + 1"
    assert not any(page.eval_on_selector(each, is_cut) for each in ("#notice", "#chips", "[name='qpu.error_1q']"))
    page.select_option("#chips select", "alice.a_long_name_10")
    assert "alice.a_long_name_10" in page.locator("#chips [aria-pressed=true]").all_text_contents()


def test_qubits_in_flight_and_lost_ones_are_drawn(page, export):
    events = export("bb84", seed=1, parameters={"photons": 8}, overrides={"link.length": "20 km"}).events
    kinds = [event.kind for event in events]
    assert "vanish" in kinds and "land" in kinds
    for step in (kinds.index("vanish"), kinds.index("vanish") + 1, kinds.index("land") + 1, len(events)):
        go(page, step)
        sent, lost, landed = map(kinds[:step].count, ("depart", "vanish", "land"))
        assert page.locator("#network .photon").count() == sent - lost - landed
        assert page.locator("#network .losses text").all_text_contents() == [f"{lost} lost"] * bool(lost)
    events = export("superdense", seed=1).events
    go(page, [event.kind for event in events].index("depart") + 1)
    assert "a qubit in flight" in page.text_content("#network .bond title")
