"""An unpaced run in three processes with a viewer that listens and serves its page, against the same run alone."""

import os
import threading
import time
import urllib.request

import msgspec
import numpy as np
from harness import agree, report
from viewer import to_and_fro

from agentqdc.viewer.live_runs import open_live
from agentqdc.viewer.live_server import LiveServer

EVENTS = (1_000, 5_000)


class Answer(msgspec.Struct):
    version: int
    final: bool


def clocks():
    """Seconds on the wall, and of the processor in this process and its children."""
    return np.array([time.perf_counter(), sum(os.times()[:4])])


def unwatched(events):
    began = clocks()
    result = to_and_fro(events).run(processes=True)
    return *(clocks() - began), len(result.trace)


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
        ended.append(clocks())

    run.follow = follow
    with LiveServer(subject, run, 0) as server:
        client, began = threading.Thread(target=page), clocks()
        server.follow(client.start)
        client.join()
    time.sleep(0.1)  # so that no thread is left, and the next run forks as this one did
    return *(ended[0] - began), len(run.recording().events)


def main():
    for events in EVENTS:
        turns = [(unwatched(events), watched(events)) for _ in range(3)]
        (alone, work, count), (listened, more_work, heard) = np.min(turns, axis=0)
        agree("Events", heard, count, 0)
        detail = f"{listened:.2f} s over {alone:.2f} s; processor time {more_work / work:.2f}"
        report(f"{count:,.0f} events with a viewer over without", listened / alone, at_most=1.5, detail=detail)


if __name__ == "__main__":
    main()
