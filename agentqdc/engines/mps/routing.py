"""Bringing qubits together for an operator, which is what orders a chain.

Qubits have no fixed places. One that is entangled with nothing is in no chain, and joins one beside its partner.
Within a chain, one partner travels to the other and stays there. So the order follows the gates, whatever the
qubits' numbers, and a sample pays only for the entanglement that its own errors have made.
"""

from agentqdc.engines.mps.layout import NOBODY, QUBIT, Chains, Indices, constant, inlined, inner, need_scratch, store
from agentqdc.engines.mps.sites import beyond, focus, merge, part, release, relink, turn

_LONGEST_GUEST = 3
"""A longer chain is not put inside another, which would multiply all its bonds."""
_SIGHT = constant(64)
_ANY_LENGTH = constant(2**62)


@inner
def _search(chains: Chains, start: int, target: int, sight: int) -> tuple[int, int, int]:
    """How far right of a site another lies, or 0 if not in sight; and the sites seen to the left and right."""
    sites = chains.sites
    left, before_left, right, before_right = sites[start].left, start, sites[start].right, start
    lefts = rights = 0
    while (left != NOBODY or right != NOBODY) and max(lefts, rights) < sight:
        if left != NOBODY:
            lefts += 1
            if left == target:
                return -lefts, lefts, rights
            left, before_left = beyond(sites[left], before_left), left
        if right != NOBODY:
            rights += 1
            if right == target:
                return rights, lefts, rights
            right, before_right = beyond(sites[right], before_right), right
    return 0, lefts, rights


@inner
def _travel(chains: Chains, mover: int, offset: int) -> None:
    """Move a site past so many on its right, or on its left if negative. It ends as the centre, facing onward."""
    site = chains.sites[mover]
    ahead = site.right if offset > 0 else site.left
    focus(chains, mover)
    if site.right != ahead and site.left != ahead:
        return
    for _ in range(abs(offset)):
        if ahead == NOBODY:  # the chain broke where the centre passed
            return
        width = chains.sites[ahead].width
        merge(chains, mover, ahead)
        turn(chains, site)
        part(chains, mover, ahead, width)
        ahead = site.left


@inner
def _lodge(chains: Chains, host: int, guest: int) -> None:
    """Put the guest's chain on the right of the host. Both are centres, and the guest ends its chain."""
    sites = chains.sites
    bond, far = sites[host].columns, sites[host].right
    if sites[guest].left != NOBODY:
        turn(chains, sites[guest])
    sites[host].right, sites[guest].left, sites[guest].lean = guest, host, host
    last, number = host, guest
    while far != NOBODY and number != NOBODY:
        site = sites[number]
        if site.left != last:
            turn(chains, site)
        # The host's bond has to pass through this tensor.
        rows, width, columns = site.rows, site.width, site.columns
        need_scratch(chains, rows * width * columns * bond * bond)
        entries, wider = chains.pool[site.at :], chains.scratch[0]
        for entry in range(rows * width * columns * bond * bond):
            wider[entry] = 0
        for passing in range(bond):
            for row in range(rows * width):
                target = wider[((passing * rows * width + row) * bond + passing) * columns :]
                for column in range(columns):
                    target[column] = entries[row * columns + column]
        site.rows, site.columns = rows * bond, columns * bond
        store(chains, site, wider)
        last, number = number, site.right
    if far != NOBODY:
        sites[last].right = far
        relink(chains, far, host, last)


@inlined
def _approach(chains: Chains, first: int, second: int, first_next: int, second_next: int) -> None:
    """Take one move towards making two sites neighbours. Each is told whom it will meet next."""
    sites = chains.sites
    sight = _SIGHT // 16
    while True:
        offset, first_left, first_right = _search(chains, first, second, sight)
        back, second_left, second_right = _search(chains, second, first, sight)
        if offset or min(max(first_left, first_right), max(second_left, second_right)) < sight:
            break
        sight *= 4
    if offset:
        # They meet where their next partners are nearer. These are distances along the way from one to the other.
        gap, sight = abs(offset), abs(offset) + _SIGHT
        first_goal = _search(chains, first, first_next, sight)[0] * (1 if offset > 0 else -1)
        second_goal = gap - _search(chains, second, second_next, sight)[0] * (1 if back > 0 else -1)
        if abs(first_goal - gap) + abs(second_goal - gap) < abs(first_goal) + abs(second_goal):
            _travel(chains, first, offset - 1 if offset > 0 else offset + 1)
        else:
            _travel(chains, second, back - 1 if back > 0 else back + 1)
        return
    host, guest, host_next, guest_next = first, second, first_next, second_next
    if second_left + second_right > first_left + first_right:
        host, guest, host_next, guest_next = second, first, second_next, first_next
    guests = 1 + min(first_left + first_right, second_left + second_right)
    for number in (guest, host):
        site = sites[number]
        if site.left != NOBODY and site.right != NOBODY and (number == guest or guests > _LONGEST_GUEST):
            _, lefts, rights = _search(chains, number, NOBODY, _ANY_LENGTH)
            _travel(chains, number, rights if rights <= lefts else -lefts)
            return
    focus(chains, host)
    focus(chains, guest)
    site = sites[host]
    if site.left == NOBODY or site.right == NOBODY:
        # A qubit that meets many others in turn, and is their only partner, stays at the end.
        is_right = (site.right == NOBODY) != (guests == 1 and guest_next == NOBODY and host_next != NOBODY)
    else:
        side = _search(chains, host, guest_next, _SIGHT)[0]
        is_right = side > 0 if side else _search(chains, host, host_next, _SIGHT)[0] < 0
    if not is_right:
        turn(chains, site)
    _lodge(chains, host, guest)


@inner
def join(chains: Chains, first: int, second: int, first_next: int, second_next: int) -> None:
    """Merge two sites, wherever they are, into the first, which becomes the centre."""
    site, other = chains.sites[first], chains.sites[second]
    if max(site.left, site.right, other.left, other.right) == NOBODY:
        site.right, other.left = second, first
    while site.left != second and site.right != second:
        _approach(chains, first, second, first_next, second_next)
    focus(chains, second if site.lean == second else first)
    merge(chains, first, second)


@inlined
def gather(chains: Chains, numbers: Indices, partners: Indices) -> None:
    """Merge some sites into the first, which becomes the centre. ``partners`` has whom each will meet next."""
    for place in range(1, len(numbers)):
        join(chains, numbers[0], numbers[place], partners[0], partners[place])
    focus(chains, numbers[0])


@inlined
def scatter(chains: Chains, numbers: Indices) -> None:
    """Give each qubit of the first site, which is the centre, a site of its own."""
    centre = numbers[0]
    for place in range(len(numbers) - 1, 0, -1):
        if not release(chains, centre, numbers[place]):
            part(chains, centre, numbers[place], QUBIT)
    if chains.sites[centre].rows * chains.sites[centre].columns > 1:
        release(chains, centre, centre)
