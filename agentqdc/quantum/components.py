"""The independent parts of an operation graph, so that a question about one need not read the others."""

from collections.abc import Iterable

import networkx as nx

from agentqdc.quantum.graph import Op, Wire


class Components:
    """Operations by the set of wires that they join. They are added, and given back, in causal order."""

    def __init__(self) -> None:
        self.count = 0
        self._sets = nx.utils.UnionFind()
        self._members: dict[Wire, list[tuple[int, Op]]] = {}

    def add(self, ops: Iterable[Op]) -> None:
        for op in ops:
            roots = {self._sets[wire] for wire in op.ins + op.outs}
            *smaller, largest = sorted((self._members.pop(root, []) for root in roots), key=len)
            for members in smaller:
                largest += members
            largest.append((self.count, op))
            self.count += 1
            if smaller:
                self._sets.union(*roots)
            self._members[self._sets[roots.pop()]] = largest

    def around(self, wires: Iterable[Wire]) -> list[Op]:
        """All operations of the parts that hold these wires."""
        roots = {self._sets[wire] for wire in wires}
        return [op for _, op in sorted(member for root in roots for member in self._members.get(root, ()))]
