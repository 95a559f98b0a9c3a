import shutil
import threading

import pytest

import agentqdc
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.server import Server
from pages import visit


@pytest.fixture
def serve():
    """Start a viewer's server on a free port."""
    servers = []

    def start(target, **options):
        servers.append(Server(open_subject(target, **{"seed": 1, **options}), 0))
        threading.Thread(target=servers[-1].serve_forever, args=(0.01,), daemon=True).start()
        return servers[-1]

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("there is no Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.problems, requests = [], []
    page.on("console", lambda message: page.problems.append(message.text))
    page.on("pageerror", lambda error: page.problems.append(error.stack))
    page.on("request", lambda request: requests.append(request.url))
    page.homes = []
    yield page
    page.close()
    assert page.problems == []
    assert [url for url in requests if not url.startswith(tuple(page.homes))] == []


@pytest.fixture
def export(page, tmp_path):
    def opened(target, **options):
        path = tmp_path / f"page{len(page.homes)}.html"
        view = agentqdc.view(target, export=path, **options)
        visit(page, path.as_uri())
        return Replay(view._subject.recording)

    return opened
