"""The page, driven in headless Chromium. Every test also fails on a console error or a request to elsewhere."""

import numpy as np
import pytest
import qutip

import agentqdc
from agentqdc import Network, Simulation
from agentqdc.demos import teleport
from agentqdc.protocols import entangle
from agentqdc.simulation.protocol_file import demo_files
from agentqdc.viewer.states import state_at
from pages import OVERLAPS, go, settle, visit


def step_of(replay, words):
    return next(step for step, event in enumerate(replay.events, 1) if words in event.text)


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def change(page, name, value):
    page.locator(f'[name="{name}"]').fill(value)
    page.keyboard.press("Enter")
    settle(page)


def test_step_back_play_and_scrub_by_mouse_and_keyboard(page, serve):
    server = serve("teleport")
    events = server.subject.recording.events
    visit(page, server.url)
    for act, expected in [
        (lambda: page.click("#next"), 1),
        (lambda: page.keyboard.press("ArrowRight"), 2),
        (lambda: page.click("#back"), 1),
        (lambda: page.keyboard.press("m"), 3),
        (lambda: page.keyboard.press("End"), len(events)),
        (lambda: page.keyboard.press("ArrowLeft"), len(events) - 1),
        (lambda: page.locator("#scrub").fill("12"), 12),
        (lambda: page.locator("#sequence .row").first.click(), 3),
    ]:
        act()
        assert page.inner_text("#sentence") == events[expected - 1].text
        assert page.inner_text("#position") == f"{expected} / {len(events)}"
    go(page, len(events) - 3)
    page.select_option("#speed", label="Fast")
    page.keyboard.press(" ")
    page.wait_for_selector("#notice")
    assert "0.960000" in page.inner_text("#notice")
    assert page.inner_text("#play") == "Play"


def test_back_then_forward_draws_the_same(page, export):
    last = len(export("distillation", seed=1).events)
    drawn = {}
    for step in (*range(0, last, 17), last, *reversed(range(0, last, 17))):
        go(page, step)
        picture = [page.inner_html(f"#{name} svg") for name in ("network", "sequence")]
        picture.append(page.inner_text("#qubits") + str(texts(page, ".current")))
        assert drawn.setdefault(step, picture) == picture


def test_noise_seed_and_outcomes_rerun(page, serve):
    server = serve("teleport")
    visit(page, server.url)
    page.click("#end")
    change(page, "link.fidelity", "0.7")
    assert "0.800000" in page.inner_text("#notice")
    assert texts(page, "#chart .value") == ["Observer 0.8000", "bob 0.8000"]

    change(page, "seed", "5")
    network = teleport.network.with_overrides({"link.fidelity": 0.7})
    trace = Simulation(network, teleport.protocols, seed=5, outcomes="sample").run().trace
    assert page.evaluate("viewer.run.events.map((event) => event.text)") == [event.text for event in trace]

    step, event = next((step, event) for step, event in enumerate(trace, 1) if event.kind == "measure")
    go(page, step)
    page.click("#force")
    settle(page)
    assert f"reads {1 - event.details['outcome']} forced" in page.inner_text("#sentence")

    change(page, "link.fidelity", "1.5")
    assert "between 0 and 1" in page.inner_text("#notice")
    assert "400" in page.problems.pop()
    page.click("#end")
    assert "0.800000" in page.inner_text("#notice")


def test_bob_knows_nothing_until_the_bits_arrive(page, export):
    replay = export("teleport", seed=1, overrides={"link.fidelity": 1}, force={("alice", 0): 0, ("alice", 1): 0})
    go(page, step_of(replay, "alice sends (0, 0)"))
    assert texts(page, "#bloch .reading") == ["|+⟩", "fully mixed"]
    assert texts(page, "#chart .value") == ["Observer 1.0000", "bob 0.5000"]
    assert texts(page, ".flight title") == ["alice to bob: (0, 0)"]
    assert texts(page, ".agent .status")[1] == "waits for a message from alice"
    assert [line.strip() for line in texts(page, ".current")] == [
        'qpu.send("bob", (x, z))',
        'x, z = await qpu.receive("alice")',
    ]
    go(page, step_of(replay, "bob receives (0, 0)"))
    assert texts(page, "#bloch .reading") == ["|+⟩", "|+⟩"]
    assert texts(page, ".flight") == []


def test_an_export_holds_every_branch_of_a_short_run(page, export):
    replay = export("teleport", seed=1)
    assert page.is_disabled("#seed")
    sent = set()
    for qubit in ("e0", "data", "e0", "data", "data", "e0", "data"):
        go(page, step_of(replay, f"measures {qubit}"))
        page.click("#force")
        go(page, step_of(replay, "alice sends ("))
        sent.add(page.inner_text("#sentence"))
    assert sent == {f"alice sends ({x}, {z}) to bob" for x in (0, 1) for z in (0, 1)}


def test_the_header_does_not_call_a_heralded_link_s_setting_the_fidelity_of_its_pairs(page, export):
    for demo, words in [("teleport", "Pair fidelity"), ("heralding", "Max. fidelity")]:
        export(demo, seed=1)
        assert page.inner_text("#pair") == words


def test_a_protocol_opens_on_its_own_line_and_the_library_is_named_as_such(page, export):
    go(page, step_of(export("distillation", seed=1), "alice measures"))
    card = page.locator(".agent").first
    assert card.locator(".current").inner_text().strip() == 'return await dejmps(qpu, "bob", rounds=2)'
    card.locator(".frames button").last.click()
    names = [words.partition(":")[0] for words in card.locator(".frames button:not(.dot)").all_text_contents()]
    assert names == ["distillation.py", "library/distillation.py"]
    assert "qpu.measure(" in card.locator(".current").inner_text()


def test_choosing_qubits_and_a_target(page, export):
    replay = export("teleport", seed=1)
    go(page, step_of(replay, "bob holds"))
    page.click("#chips >> text=alice.e0")
    page.locator("#network .qubit", has_text="bob.e0").locator("circle").first.click()
    page.select_option("#target", "|Φ+⟩")
    settle(page)
    assert texts(page, "#chart .value") == ["Observer 0.9400"]
    assert texts(page, "#matrix title")[3].endswith("|11⟩ = 0.4600 + 0.0000i")


def test_a_complex_state_is_drawn_as_qutip_has_it(page, export):
    ket = qutip.rand_ket([2, 2], seed=3)

    async def alice(qpu):
        return await qpu.prepare_joint(ket)

    export(Simulation(Network.line(["alice"]), {"alice": alice}))
    go(page, 2)
    matrix = page.evaluate("[[...viewer.qubits.matrix.re], [...viewer.qubits.matrix.im]]")
    assert np.allclose(np.add(matrix[0], 1j * np.array(matrix[1])), ket.proj().full().ravel())
    assert texts(page, "#chart .value")[0] == "Observer 1.0000"


@pytest.mark.parametrize(
    ("state", "groups"),
    [
        (0.51 * qutip.bell_state("00").proj() + 0.49 * (1 - qutip.bell_state("00").proj()) / 3, ["a.q0, a.q1"]),
        (0.49 * qutip.bell_state("00").proj() + 0.51 * (1 - qutip.bell_state("00").proj()) / 3, []),
        ((qutip.ket("00").proj() + qutip.ket("11").proj()) / 2, []),
        (qutip.tensor(qutip.ghz_state(3), qutip.ket("0")), ["a.q0, a.q1, a.q2"]),
        (qutip.tensor([qutip.bell_state("11")] * 2).permute([0, 2, 1, 3]), ["a.q0, a.q2", "a.q1, a.q3"]),
    ],
    ids=["werner above a half", "werner below", "classical", "ghz and a bystander", "two pairs"],
)
def test_arcs_join_exactly_the_entangled_qubits(page, export, state, groups):
    async def prepare(qpu):
        await qpu.prepare_joint(state)

    export(Simulation(Network.line(["a"]), {"a": prepare}))
    go(page, 2)
    assert texts(page, ".bond title") == [f"Entangled: {group}" for group in groups]


@pytest.mark.parametrize(("demo", "outcomes"), [("repeater", "sample"), ("ghz", "sample"), ("remote-cnot", "defer")])
def test_the_page_and_the_density_engine_agree_from_every_viewpoint(page, export, demo, outcomes):
    replay = export(demo, seed=2, outcomes=outcomes, overrides={"qpu.memory_rate": 3, "qpu.error_measure": 0.05})
    asked = [
        (step, knower, qubits)
        for step in range(len(replay.events), 0, -5)
        for knower in (None, *replay.recording.roster.qpus)
        if (qubits := [qubit for qubit in replay.qubits_at(step) if knower in (None, qubit.owner)][:4])
    ]
    answers = page.evaluate(
        """(asked) => asked.map(([step, knower, wires]) => {
          const { run } = viewer;
          const qubits = wires.map((wire) => run.heldQubits(step).find((qubit) => qubit.wire === wire));
          return [...jointState(run, run.viewpoint(knower).statesAt(step, "test", Infinity), qubits, step).values];
        })""",
        [[step, knower, [qubit.wire for qubit in qubits]] for step, knower, qubits in asked],
    )
    assert len(asked) > 10
    for (step, knower, qubits), answer in zip(asked, answers, strict=True):
        assert np.allclose(answer, state_at(replay, step, qubits, knower).ravel(), atol=1e-10)


def test_separate_pairs_at_one_qpu_differ_in_colour(page, export):
    ring = ["ab", "bc", "cd", "da"]

    async def node(qpu):
        for turn, ends in enumerate(ring):
            if qpu.name in ends:
                await qpu.sleep(turn + 1 - qpu.now)
                await entangle(qpu, ends.replace(qpu.name, ""))

    network = Network.ring(list("abcd"), "ideal")
    go(page, len(export(Simulation(network, dict.fromkeys("abcd", node))).events))
    drawn = page.eval_on_selector_all(
        "#network .qubit", "all => all.map((each) => [each.firstChild.textContent[0], each.children[1].classList[1]])"
    )
    assert len(drawn) == len({(owner, colour) for owner, colour in drawn if colour.startswith("group")}) == 8


def test_names_and_messages_stay_text(page, export):
    names = ["</script><b id=injected>", "__proto__"]
    message = "<!--<script><img id=injected src=x> $run &amp;"

    async def talk(qpu):
        await qpu.prepare("+", name=message)
        qpu.send(names[1], message)  # </script><b id=injected>

    async def listen(qpu):
        await qpu.receive()

    replay = export(Simulation(Network.line(names), dict(zip(names, (talk, listen), strict=True))))
    for step, event in enumerate(replay.events, 1):
        go(page, step)
        assert page.text_content("#sentence") == event.text
        assert page.locator("#injected").count() == 0


@pytest.mark.filterwarnings("ignore:The run failed")
def test_a_deadlock_is_shown_up_to_its_diagnosis(page, export):
    export(Simulation(teleport.network, {"bob": teleport.bob}))
    page.click("#end")
    assert "Deadlock" in page.inner_text("#notice")
    assert texts(page, ".agent .status") == ["waits for a pair with alice"]


def test_a_state_that_is_too_large_or_was_not_kept_is_explained(page, export):
    async def chain(qpu):
        qubits = [await qpu.prepare("+") for _ in range(12)]
        for other in qubits[1:]:
            await qpu.cz(qubits[0], other)

    async def impossible(qpu):
        qubit = await qpu.prepare("+")
        for flip in (0, 1):
            qpu.postselect(flip ^ await qpu.measure(qubit, defer=True, keep=True))
        await qpu.x(qubit)

    for target, words in [
        (Simulation(Network.line(["a"]), {"a": chain}), "past 10 qubits, which is too large"),
        (Simulation(Network.line(["a"], "ideal"), {"a": impossible}, history=True).run(), "No run passes the checks"),
        (Simulation(teleport.network, teleport.protocols).run(), "history=True"),
    ]:
        go(page, len(export(target).events))
        assert words in page.inner_text("#no-state")


def test_the_page_works_inside_a_notebook_s_frame(page):
    page.set_content(agentqdc.view("teleport", seed=1)._repr_html_())
    frame = page.frame_locator("iframe")
    frame.locator("#end").click()
    assert "0.960000" in frame.locator("#notice").inner_text()


def test_panels_are_drawn_when_they_get_room_without_a_resize_event(page):
    page.set_content(agentqdc.view("teleport", seed=1)._repr_html_())
    frame = page.frames[1]
    frame.evaluate("document.body.hidden = true; viewer.layOut(); find('#network svg').replaceChildren()")
    frame.evaluate("new Promise((resume) => requestAnimationFrame(() => requestAnimationFrame(resume)))")
    frame.evaluate("document.body.hidden = false")
    frame.wait_for_selector("#network .node", timeout=5000)


def sixteen_nodes(shape):
    network = getattr(Network, shape)(16, overrides={"qpu.comm_qubits": 15})

    async def node(qpu):
        peers = [f"qpu{int(qpu.name[3:]) ^ 5}"] if shape == "all" else list(network.graph[qpu.name])
        halves = await qpu.gather(*(entangle(qpu, peer) for peer in peers))
        await qpu.measure(halves[0])

    return Simulation(network, dict.fromkeys(network.qpus, node), seed=1)


SHAPES = ("line", "ring", "grid", "star", "all")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("teleport", "ring") else pytest.mark.slow)
        for name in (*demo_files(), *SHAPES)
    ],
)
@pytest.mark.parametrize("width", [1280, 700, 360])
def test_nothing_overlaps(page, export, name, width):
    page.set_viewport_size({"width": width, "height": 720})
    last = len(export(sixteen_nodes(name) if name in SHAPES else name, seed=1).events)
    found = []
    for step in sorted({round(last * part / 12) for part in range(13)}):
        go(page, step)
        found += page.evaluate(OVERLAPS)
    assert found == []
