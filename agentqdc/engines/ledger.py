"""The part of the operation graph that one process holds.

Recording is an append. Operations are sorted into entangled groups only when someone samples, or when
the graph is trimmed. The process that does so takes over the whole group from its peers. A group that outgrows
the exact engine goes on as one history, which moves between processes in the same way.
"""

import math
import operator
from collections.abc import Callable, Collection, Iterable
from typing import Protocol

import msgspec
import numpy as np

from agentqdc.engines.blocks import joint_state
from agentqdc.engines.choice import AUTO, ENGINES, engine_named
from agentqdc.engines.density import evaluation
from agentqdc.engines.history import carrying
from agentqdc.engines.history.history import History
from agentqdc.errors import LimitError
from agentqdc.quantum import channels, pauli
from agentqdc.quantum.channel import DROP, HOLD, Channel, Kind
from agentqdc.quantum.graph import Op, Wire, Wires, causal_order, count_holders, size

_LARGEST_SAMPLED = 4**10
"""A larger group is not evaluated whole for a sample: only the past of the bit is."""
_LARGEST_TRIMMED = 4**10
_LARGEST_REMEMBERED = 4**4
_LONGEST_REMEMBERED = 200
_IMPOSSIBLE = 1e-300
_ABOVE_ONE = math.nextafter(1, 2)
# These decide when a history begins. None depends on the machine, so that a seed gives the same run everywhere.
_LARGEST_EXACT = 4**12
_MOST_EXACT_WORK = 2 * 10**9
_MOST_OUTCOMES_IN_A_LOOP = 12
_MOST_SURPRISE, _MOST_SURPRISE_IN_A_LOOP = 2000, 20
"""About so many histories have to be drawn to find one that explains the outcomes so far."""
_MEMORY = 2048
"""How many small evaluations are remembered: protocols repeat the same few again and again."""


_channel_of = operator.attrgetter("channel")


class OtherHolders(Protocol):
    """The ledgers of the other processes."""

    def wait_for_turn(self) -> None:
        """Return when every earlier operation has been recorded, wherever its agent runs."""

    def take(self, wires: Collection[Wire]) -> list[Op]:
        """Take over the earlier operations of every group that has one of these wires."""


class _Group(msgspec.Struct, eq=False, gc=False):
    ops: list[Op]
    wires: list[Wire]


class _Draw(msgspec.Struct, gc=False):
    """All that sampling one bit of a small group needs. Wires go by their places in the group's shape."""

    chance: float
    branches: list[Channel | None]
    """The state that each outcome leaves."""
    holders: dict[int, int]
    """How many hold each wire of that state."""
    log_weight: float


class Ledger:
    """Records operations, and evaluates them when an outcome is needed."""

    def __init__(self, *, trims: bool = True, keeps_history: bool = False, engine: str = AUTO, seed: int = 0) -> None:
        self.fresh: list[Op] = []
        """Operations not yet in a group, in causal order."""
        self.others: OtherHolders | None = None
        self.history: list[Op] | None = [] if keeps_history else None
        """Everything that this process's agents did, sampled outcomes included, for those who look back."""
        self.log_weights: dict[int, float] = {}
        """By agent: the logarithm of the probability of the post-selections that it has had evaluated."""
        self.has_carried = False
        """Whether it has drawn a history, which is chance even if every outcome then looked certain."""
        self._trims, self._engine, self._seed = trims, engine, seed
        self._groups: dict[Wire, _Group] = {}
        self._changed: dict[_Group, None] = {}
        """Since the last trim. A stream leaves thousands of groups that never change again."""
        self._draws: dict[tuple[object, ...], _Draw] = {}
        self._evaluations: dict[tuple[object, ...], tuple[Channel, float]] = {}

    def all_ops(self) -> list[Op]:
        filed = [op for group in dict.fromkeys(self._groups.values()) for op in group.ops]
        return sorted(filed + self.fresh, key=causal_order)

    def sample(self, stamp: Op, choose: Callable[[float], int], release: bool, wanted: int | None = None) -> int:
        """Sample the bit ``stamp.ins[0]``. ``choose`` gets the probability of 1 and picks the outcome.

        ``wanted`` is the outcome that it will insist on, if any.
        """
        (wire,) = stamp.ins
        if self.others:
            self.gather([wire])
        else:
            self._file_fresh()
        group = self._groups[wire]
        ops = group.ops
        places: dict[Wire, int] = {}
        if len(group.wires) == 2 and ops[-1].outs == stamp.ins != ops[-1].ins and len(ops) <= _LONGEST_REMEMBERED:
            # A lone qubit, just measured: its operations are in order, and their wires go without saying.
            key: tuple[object, ...] = (release, *map(_channel_of, ops))
        else:
            ops.sort(key=causal_order)
            key = (_shape(ops, places), places[wire], release) if len(ops) <= _LONGEST_REMEMBERED else ()
        if draw := self._draws.get(key) or self._new_draw(ops, wire, release, key):
            if draw.log_weight:
                self._weigh(stamp.agent, draw.log_weight)
            outcome = choose(draw.chance)
            if draw.holders:
                wires, collapsed = list(places or _places(ops)), draw.branches[outcome]
                assert collapsed is not None
                self._replace(group, stamp, collapsed, {wires[place]: n for place, n in draw.holders.items()}, [])
            else:
                self._remove(group)
        elif _carried(ops) or self._outgrown(ops, wire):
            outcome = self._carry(group, stamp, choose, release, wanted)
        else:
            outcome = self._select(group, stamp, choose, release)
        if self.history is not None:
            self.history.append(Op(*causal_order(stamp), channels.selection(outcome), (wire,), (wire,)))
        return outcome

    def take_lone(self, qubit: Wire, measurement: Channel) -> float | None:
        """Forget a lone qubit whose like has been sampled before, and give its chance of reading 1. Else None."""
        if self.others or self.history is not None:
            return None
        self._file(self.fresh)
        self.fresh.clear()
        group = self._groups[qubit]
        if len(group.wires) > 1 or len(group.ops) >= _LONGEST_REMEMBERED:
            return None
        if (draw := self._draws.get((True, *map(_channel_of, group.ops), measurement))) is None:
            return None
        del self._groups[qubit]
        self._changed.pop(group, None)
        return draw.chance

    def _new_draw(self, ops: list[Op], wire: Wire, release: bool, key: tuple[object, ...]) -> _Draw | None:
        """None if the group is too wide to be evaluated whole."""
        if _carried(ops):
            return None
        holders: dict[Wire, int] = {}
        for op in ops:
            count_holders(op, holders)
        live = tuple(holders)
        if size(live) > _LARGEST_SAMPLED or not (known := self._evaluate(ops, live)):
            return None
        holders[wire] -= release
        chance, branches = _split(known[0], live.index(wire), vanishes=not holders[wire])
        places = _places(ops)
        draw = _Draw(chance, branches, {places[each]: count for each, count in holders.items() if count}, known[1])
        if key and size(live) <= _LARGEST_REMEMBERED:
            if len(self._draws) >= _MEMORY:
                self._draws.clear()
            self._draws[key] = draw
        return draw

    def _select(self, group: _Group, stamp: Op, choose: Callable[[float], int], release: bool) -> int:
        """Sample from the bit's past alone, and keep the outcome in the graph."""
        wires = stamp.ins
        self._changed[group] = None
        weights = joint_state(evaluation.evaluate(group.ops, wires), wires)
        if weights.sum() < _IMPOSSIBLE:
            self.log_weights[stamp.agent], group.ops = -math.inf, _unselected(group.ops)
            weights = joint_state(evaluation.evaluate(group.ops, wires), wires)
        chance = float(weights[1] / weights.sum())
        outcome = choose(chance)
        stamp.channel = channels.selection(outcome, max(1 / (chance if outcome else 1 - chance), _ABOVE_ONE))
        group.ops.append(stamp)
        if release:
            group.ops.append(Op(stamp.time, stamp.agent, stamp.number, DROP, wires, ()))
        return outcome

    def _outgrown(self, ops: list[Op], wire: Wire) -> bool:
        """Whether a group that is too wide to fold should go on as one history."""
        if self._engine != AUTO:
            return self._engine in ENGINES and bool(engine_named(self._engine).carrier)
        outcomes, surprise, loops = 0, 1.0, False
        for op in ops:
            if _is_outcome(op):
                scale = float(op.channel.tensor.max())
                outcomes, surprise = outcomes + 1, surprise * (scale if scale > carrying.FAIR else 1.0)
            elif outcomes and (op.channel.kind == Kind.STATE or (op.channel.kind == Kind.MEASURE and len(op.outs) > 1)):
                loops = True  # the group is not just being measured out
        if surprise > (_MOST_SURPRISE_IN_A_LOOP if loops else _MOST_SURPRISE):
            return True
        if loops and outcomes >= _MOST_OUTCOMES_IN_A_LOOP:
            return True
        plan = evaluation.plan(ops, (wire,))
        work = (plan.work + evaluation.WORK_PER_OP * len(ops)) * (1 + outcomes * loops)
        return plan.peak > _LARGEST_EXACT or work > _MOST_EXACT_WORK

    def _carry(
        self, group: _Group, stamp: Op, choose: Callable[[float], int], release: bool, wanted: int | None
    ) -> int:
        (wire,), ops = stamp.ins, group.ops
        key, self.has_carried = f"{self._seed} {wire}", True
        self._changed[group] = None
        history = next((op.channel for op in ops if isinstance(op.channel, History)), None)
        if history and not any(map(_is_outcome, ops)):
            later = [op for op in ops if op.channel is not history]
        else:
            history, later = self._begin(ops, stamp.agent, key)
        history, outcome = carrying.sample(history, later, wire, choose, key, wanted)
        if release:
            history.advance([Op(stamp.time, stamp.agent, stamp.number, DROP, (wire,), ())])
        if history.log_weight:
            self._weigh(stamp.agent, history.log_weight)
            history.log_weight = 0.0
        holders, groups = history.holders, self._groups
        for gone in group.wires:
            if gone not in holders:
                del groups[gone]
        group.wires = list(holders)
        # A wire appears once for each of its holders.
        shared = [bit for bit, count in holders.items() if count > 1 for _ in range(count - 1)]
        group.ops = [Op(stamp.time, stamp.agent, stamp.number, history, (), (*holders, *shared))]
        return outcome

    def _begin(self, ops: list[Op], agent: int, key: str) -> tuple[History, list[Op]]:
        """A history of all that led to the outcomes which the exact engine drew, and the operations that are left."""
        from_history: set[Wire] = set()
        for op in ops:
            if isinstance(op.channel, History) or not from_history.isdisjoint(op.ins):
                from_history.update(op.outs)
        needed: set[Wire] = set()
        past: list[Op] = []
        later: list[Op] = []
        for op in reversed(ops):
            # Outcomes were drawn given the post-selections before them.
            heeded = op.channel.kind == Kind.SELECT and bool(needed) and op.ins[0] not in from_history
            if heeded or _is_outcome(op) or not needed.isdisjoint(op.ins + op.outs):
                needed.update(op.ins + op.outs)
                past.append(op)
            else:
                later.append(op)
        past.reverse()
        later.reverse()
        if any(op.channel.kind == Kind.SELECT and not _is_outcome(op) for op in past):
            weight = float(joint_state(evaluation.evaluate(past, ()), ()))
            self._weigh(agent, math.log(weight) if weight >= _IMPOSSIBLE else -math.inf)
            past = past if weight >= _IMPOSSIBLE else _unselected(past)
        return carrying.begin(past, self._engine, key), later

    def _weigh(self, agent: int, log_weight: float) -> None:
        self.log_weights[agent] = self.log_weights.get(agent, 0.0) + log_weight

    def trim(self, agent: int, wires: Collection[Wire]) -> None:
        """Forget finished groups, and fold the past of those with ``wires`` into their state."""
        if not self._trims:
            return
        if self.others:
            self.others.wait_for_turn()
        self._file_fresh()
        if not self.others:  # lost photons leave a great many of these
            for group in [each for each in self._changed if len(each.wires) == 1 and not each.wires[0] & 1]:
                if group.ops[-1].channel is DROP:
                    self._remove(group)
        due = [wire for group in self._changed for wire in group.wires[:1]]
        for group in self.gather(due + [wire for wire in wires if wire in self._groups]):
            holders: dict[Wire, int] = {}
            # Cut where the state is smallest: between remote gates, not within one.
            cut, smallest = 0, _LARGEST_TRIMMED
            for place, op in enumerate(group.ops, start=1):
                count_holders(op, holders)
                if 2 * place > len(group.ops) and len(holders) <= 20 and (entries := size(holders)) <= smallest:
                    cut, smallest = place, entries
            if not holders and not any(op.channel.kind == Kind.SELECT for op in group.ops):
                self._remove(group)
            elif not _carried(group.ops) and (not holders or (cut > 100 and not holders.keys().isdisjoint(wires))):
                self._fold(group, cut, agent)
        self._changed.clear()

    def _fold(self, group: _Group, cut: int, agent: int) -> None:
        holders: dict[Wire, int] = {}
        past = group.ops[:cut]
        for op in past:
            count_holders(op, holders)
        if known := self._evaluate(past, tuple(holders)):
            if known[1]:
                self._weigh(agent, known[1])
            self._replace(group, past[-1], known[0], holders, group.ops[cut:])

    def gather(self, wires: list[Wire]) -> list[_Group]:
        """The whole groups of these wires, each in causal order."""
        if self.others:
            self.others.wait_for_turn()
        self._file_fresh()
        asked: set[Wire] = set()
        while self.others:
            unasked = {*wires, *(wire for group in self._groups_of(wires) for wire in group.wires)} - asked
            if not unasked:
                break
            asked |= unasked
            self._file(self.others.take(unasked))
        groups = self._groups_of(wires)
        for group in groups:
            group.ops.sort(key=causal_order)
        return groups

    def hand_over(self, wires: Iterable[Wire], before: tuple[int, int]) -> list[Op]:
        """Give up the groups of these wires as they stood before a (time, agent) moment."""
        due = next((place for place, op in enumerate(self.fresh) if (op.time, op.agent) >= before), len(self.fresh))
        self._file_fresh(due)
        groups = self._groups_of(wires)
        for group in groups:
            self._remove(group)
        return [op for group in groups for op in group.ops]

    def _groups_of(self, wires: Iterable[Wire]) -> list[_Group]:
        return list(dict.fromkeys([self._groups[wire] for wire in wires if wire in self._groups]))

    def _file_fresh(self, count: int | None = None) -> None:
        due = self.fresh if count is None else self.fresh[:count]
        if self.history is not None:
            self.history += due
        self._file(due)
        del self.fresh[:count]

    def _file(self, ops: list[Op]) -> None:
        groups, changed = self._groups, self._changed
        for op in ops:
            home = None
            for wire in op.ins if op.ins is op.outs else op.ins + op.outs:
                if wire in groups:
                    home = groups[wire] if home is None else self._merged(home, groups[wire])
                elif home is None:
                    home = groups[wire] = _Group([], [wire])
                else:
                    groups[wire] = home
                    home.wires.append(wire)
            assert home is not None
            home.ops.append(op)
            changed[home] = None

    def _merged(self, one: _Group, other: _Group) -> _Group:
        if other is one:
            return one
        if len(other.ops) > len(one.ops):
            one, other = other, one
        one.ops += other.ops
        one.wires += other.wires
        for wire in other.wires:
            self._groups[wire] = one
        self._changed.pop(other, None)
        return one

    def _remove(self, group: _Group) -> None:
        self._changed.pop(group, None)
        for wire in group.wires:
            del self._groups[wire]

    def _replace(self, group: _Group, stamp: Op, state: Channel, holders: dict[Wire, int], later: list[Op]) -> None:
        self._remove(group)
        if holders:
            group = _Group([Op(stamp.time, stamp.agent, stamp.number, state, (), tuple(holders))], list(holders))
            self._changed[group] = None
            for wire, count in holders.items():
                self._groups[wire] = group
                if count > 1:
                    group.ops += [Op(*causal_order(stamp), HOLD, (wire,), (wire,)) for _ in range(count - 1)]
        if later:
            self._file(later)

    def _evaluate(self, ops: list[Op], live: Wires) -> tuple[Channel, float] | None:
        """The normalised state of the live wires and the logarithm of its weight; None if the way is too wide."""
        shape = _shape(ops, {}) if len(ops) <= _LONGEST_REMEMBERED and size(live) <= _LARGEST_REMEMBERED else None
        known = self._evaluations.get(shape) if shape else None
        if known is None:
            try:
                tensor = joint_state(evaluation.evaluate(ops, live, largest=16 * _LARGEST_SAMPLED), live)
                passes = pauli.trace(tensor) >= _IMPOSSIBLE
                if not passes:
                    tensor = joint_state(
                        evaluation.evaluate(_unselected(ops), live, largest=16 * _LARGEST_SAMPLED), live
                    )
            except LimitError:
                return None
            weight = pauli.trace(tensor)
            log_weight = math.log(weight) if any(op.channel.kind == Kind.SELECT for op in ops) else 0.0
            known = Channel(Kind.STATE, tensor / weight), log_weight if passes else -math.inf
            if shape:
                if len(self._evaluations) >= _MEMORY:
                    self._evaluations.clear()
                self._evaluations[shape] = known
        return known


def _split(state: Channel, axis: int, *, vanishes: bool) -> tuple[float, list[Channel | None]]:
    """The probability that a bit reads 1, and the state that each outcome leaves."""
    parts = [state.tensor.take(outcome, axis) for outcome in (0, 1)]
    weights = [max(pauli.trace(np.asarray(part)), 0.0) for part in parts]
    branches: list[Channel | None] = []
    for outcome, (part, weight) in enumerate(zip(parts, weights, strict=True)):
        tensor = part if vanishes else np.stack([part * (outcome == value) for value in (0, 1)], axis)
        branches.append(Channel(Kind.STATE, np.asarray(tensor / weight)) if weight else None)
    return weights[1] / sum(weights), branches


def _carried(ops: list[Op]) -> bool:
    return History in [type(op.channel) for op in ops]


def _is_outcome(op: Op) -> bool:
    """Whether this selects an outcome that the exact engine drew: those have a scale above 1."""
    return op.channel.kind == Kind.SELECT and bool(op.channel.tensor.max() > 1)


def _places(ops: list[Op]) -> dict[Wire, int]:
    places: dict[Wire, int] = {}
    _shape(ops, places)
    return places


def _shape(ops: list[Op], numbers: dict[Wire, int]) -> tuple[object, ...]:
    """The operations with their wires renumbered from 0, as ``numbers`` then tells: equal shapes give equal states."""
    shape: list[object] = []
    for op in ops:
        shape.append(op.channel)
        for wire in op.ins:
            shape.append(numbers[wire])
        if op.ins is not op.outs:
            for wire in op.outs:
                shape.append(numbers.setdefault(wire, len(numbers)))
    return tuple(shape)


def _unselected(ops: list[Op]) -> list[Op]:
    """Without the post-selections: a run that cannot pass them goes on, with a weight of 0.

    Sampled outcomes stay, so that later ones agree with them.
    """
    return [op for op in ops if op.channel.kind != Kind.SELECT or _is_outcome(op)]
