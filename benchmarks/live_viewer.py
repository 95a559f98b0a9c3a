"""An unpaced run in three processes with a viewer that listens and serves its page, against the same run alone."""

import threading
import time
import urllib.request

import msgspec
from harness import agree, report
from viewer import to_and_fro

from agentqdc.viewer.live_runs import open_live
from agentqdc.viewer.live_server import LiveServer

EVENTS = (1_000, 20_000)


class Answer(msgspec.Struct):
    version: int
    final: bool


def unwatched(events):
    began = time.perf_counter()
    result = to_and_fro(events).run(processes=True)
    return time.perf_counter() - began, len(result.trace)


def watched(events):
    """Until the viewer has heard the last event and has the result. A client asks for news as the page does."""
    subject, run = open_live(to_and_fro(events), {}, processes=True, pace=None, attach=False, key=None)
    ended = []

    def page():
        answer = Answer(-1, False)
        while not answer.final:
            with urllib.request.urlopen(f"{server.url}live?{answer.version}") as response:
                answer = msgspec.json.decode(response.read(), type=Answer)
        run.stopping.set()

    def follow(begun, follow=run.follow):
        follow(begun)
        ended.append(time.perf_counter())

    run.follow = follow
    with LiveServer(subject, run, 0) as server:
        client, began = threading.Thread(target=page), time.perf_counter()
        server.follow(client.start)
        client.join()
    time.sleep(0.1)  # so that no thread is left, and the next run forks as this one did
    return ended[0] - began, len(run.recording().events)


def main():
    for events in EVENTS:
        turns = [(unwatched(events), watched(events)) for _ in range(3)]
        (alone, count), (listened, heard) = map(min, zip(*turns, strict=True))
        agree("Events", heard, count, 0)
        detail = f"{listened:.2f} s over {alone:.2f} s"
        report(
            f"A run of {count:,} events with a viewer over one without", listened / alone, at_most=1.5, detail=detail
        )


if __name__ == "__main__":
    main()
