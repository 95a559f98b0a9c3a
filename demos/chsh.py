"""The CHSH game: Alice and Bob share a pair, and win more often than the classical 75%."""

from math import pi

from agentqdc import QPU, Bit, Network, Result, Simulation
from agentqdc.protocols import entangle


async def play(qpu: QPU, peer: str, angles: tuple[float, float]) -> tuple[Bit, Bit]:
    """Toss a coin for the question, and measure at that question's angle from the z axis."""
    half = await entangle(qpu, peer)
    question = await qpu.measure(await qpu.prepare("+", name="coin"), defer=True)
    await qpu.ry(-angles[0], half, when=~question)
    await qpu.ry(-angles[1], half, when=question)
    return question, await qpu.measure(half, defer=True)


async def alice(qpu: QPU) -> Bit:
    x, a = await play(qpu, "bob", (0, pi / 2))
    y, b = await qpu.receive("bob")
    won: Bit = ~(a ^ b ^ (x & y))  # if a XOR b = x AND y
    return won


async def bob(qpu: QPU) -> None:
    qpu.send("alice", await play(qpu, "alice", (pi / 4, -pi / 4)), reliable=True)


network = Network.line(["alice", "bob"], hardware="ideal")
protocols = {"alice": alice, "bob": bob}


def measure(result: Result) -> dict[str, float]:
    wins = result.probability(result.returns["alice"])
    return {"wins": wins, "S": 8 * wins - 4}


def summarize(result: Result) -> str:
    found = measure(result)
    if found["wins"] in (0, 1):
        return f"They {'win' if found['wins'] else 'lose'} this round. --outcomes defer gives the exact chance."
    return f"They win with probability {found['wins']:.6f}, so S = {found['S']:.6f}. The classical best is 0.75."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
