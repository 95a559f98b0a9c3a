import shutil
import threading

import pytest

from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.server import Server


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
