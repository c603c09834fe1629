"""What a policy does in a cycle, from one success to the next.

With π(a, c) the probability of sending at age a in context c, the expected visits to age a and node
n are

    y(a', n') = entry(a', n') + Σ y(a, n) · P(c | n) · P_π(a + L → a', n' without success | c).

The age only rises, so one pass up the ages gives y. Only the cap leads to itself, and takes a
linear system. A cycle's entry depends on the last cycle through a small Markov chain, whose
long-run shares weigh the entries. By the renewal-reward theorem, any long-run average is then a
ratio of two totals.

A table holds π by [age − youngest, context].
"""

from typing import NamedTuple

import numpy as np

from planners.chains import elimination
from planners.chains.chain import LOSE, SUCCEED, WAIT, WASTE, Chain
from planners.chains.elimination import Eliminated
from planners.chains.first_use import compiled, kernel
from taoi_gym.compiling import span

#: Visits never round to zero, so that an age that can be reached is known to be, however rarely.
_FLOOR = 1e-180


class Totals(NamedTuple):
    """Expected in a cycle. A policy that gets stuck at the cap has no cycles, and gets its long-run
    shares of steps there, with no success."""

    waits: float
    sends: float
    #: The slots spent sending.
    sending: float
    #: The sum of the age over the waits, over the sends, and over the slots spent sending.
    wait_ages: float
    send_ages: float
    sending_ages: float
    successes: float
    #: The age·duration that the cap cuts off.
    cut_off: float


_FIELDS = len(Totals._fields)


@compiled
def duration(chain: Chain, total: Totals) -> float:
    return total.waits + (total.sending if chain.per_slot else total.sends)


@compiled
def cost(chain: Chain, total: Totals) -> float:
    ages = total.wait_ages + (total.sending_ages if chain.per_slot else total.send_ages)
    return ages + chain.wait_price * total.waits + chain.send_price * total.sending


@compiled
def at_cap(chain: Chain, actions: np.ndarray) -> Eliminated:
    """The flows between the nodes at the cap, which a success leaves, after `eliminate`."""
    flows, leaves = np.zeros((chain.nodes, chain.nodes)), np.zeros(chain.nodes)
    for context, sends in enumerate(actions):
        node, prob = context * chain.nodes // len(actions), chain.prob[context]
        leaves[node] += prob * sends * chain.weight[context, SUCCEED]
        for kind in (WAIT, LOSE, WASTE):
            move = chain.move[context, kind]
            share = prob * (1 - sends if kind == WAIT else sends) * chain.weight[context, kind]
            for outcome in range(chain.first[move], chain.first[move + 1]):
                flows[node, chain.outcome_node[outcome]] += share * chain.outcome_prob[outcome]
    return elimination.eliminate(flows, leaves)


@kernel
def _climb(
    chain: Chain,
    table: np.ndarray,
    visits: np.ndarray,
    cut: np.ndarray,
    sums: np.ndarray,
    flow: np.ndarray,
    start: int,
    end: int,
) -> None:
    """Pass the visits at the ages from `start` up to `end` on to higher ones.

    `sums` gathers, by context, the waits and the sends, and each of those times its age. `flow`
    is room for what each move carries.
    """
    cap, branches = len(table) - 1, table.shape[1] // chain.nodes
    youngest = float(chain.youngest)
    for age in span(start, end):
        for node in range(chain.nodes):
            if visits[age, node] == 0:
                continue
            here = visits[age, node] = max(visits[age, node], _FLOOR)
            for context in span(node * branches, (node + 1) * branches):
                share, sends = here * chain.prob[context], table[age, context]
                if sends < 1:
                    waits = share * (1 - sends)
                    flow[chain.move[context, WAIT]] += waits
                    sums[context, 0] += waits
                    sums[context, 2] += waits * (age + youngest)
                if sends > 0:
                    share *= sends
                    flow[chain.move[context, LOSE]] += share * chain.weight[context, LOSE]
                    flow[chain.move[context, WASTE]] += share * chain.weight[context, WASTE]
                    sums[context, 1] += share
                    sums[context, 3] += share * (age + youngest)
        for move in span(chain.entries, len(flow)):
            amount, flow[move] = flow[move], 0
            if amount > 0:
                for outcome in range(chain.first[move], chain.first[move + 1]):
                    older, node = (
                        np.int64(age) + chain.outcome_slots[outcome],
                        chain.outcome_node[outcome],
                    )
                    share = amount * chain.outcome_prob[outcome]
                    if older > cap:
                        cut[node] += share * (older - cap)
                    if age < cap:
                        visits[np.uint64(min(older, cap)), node] += share


@compiled
def one_cycle(
    chain: Chain, table: np.ndarray, flows: Eliminated, entering: np.ndarray, visits: np.ndarray
) -> tuple[Totals, np.ndarray]:
    """The totals, and the probability of each next entry. Fills `visits`, by [age − youngest,
    node].

    `flows` are from `at_cap`, and `entering` is the probability of each entry.
    """
    cap, contexts = len(table) - 1, table.shape[1]
    cut, sums = np.zeros(chain.nodes), np.zeros((contexts, 4))
    visits.fill(0)
    flow = np.zeros(len(chain.first) - 1)
    for entry, odds in enumerate(entering):
        for outcome in range(chain.first[entry], chain.first[entry + 1]):
            age, node = chain.outcome_slots[outcome] - chain.youngest, chain.outcome_node[outcome]
            visits[min(age, cap), node] += odds * chain.outcome_prob[outcome]
            cut[node] += odds * chain.outcome_prob[outcome] * max(age - cap, 0)
    _climb(chain, table, visits, cut, sums, flow, 0, cap)
    stuck = elimination.visits(flows, visits[cap])
    if stuck:
        visits[:cap].fill(0)
        sums.fill(0)
    _climb(chain, table, visits, cut, sums, flow, cap, cap + 1)
    onward, remaining = np.zeros(chain.entries), np.zeros(chain.nodes)
    waits = sends = sending = wait_ages = send_ages = sending_ages = 0.0
    for context in range(contexts):
        waited, sent, slots = sums[context, 0], sums[context, 1], chain.slots[context]
        waits, sends, sending = waits + waited, sends + sent, sending + sent * slots
        wait_ages, send_ages = wait_ages + sums[context, 2], send_ages + sums[context, 3]
        sending_ages += sums[context, 3] * slots + sent * chain.ramp[context]
        onward[chain.move[context, SUCCEED]] += sent * chain.weight[context, SUCCEED]
        length = 1 + table[cap, context] * (slots - 1) * chain.per_slot
        remaining[context * chain.nodes // contexts] += chain.prob[context] * length
    # What the cap cuts off an age stays missing until the next success.
    elimination.totals(flows, remaining)
    successes, cut_off = (0.0, np.inf) if stuck else (1.0, 0.0)
    for node in range(chain.nodes):
        cut_off += cut[node] * remaining[node]
    total = Totals(waits, sends, sending, wait_ages, send_ages, sending_ages, successes, cut_off)
    return total, onward


@compiled
def from_each_entry(
    chain: Chain, table: np.ndarray, flows: Eliminated, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By entry: a cycle's `Totals` as a row, and the probability of each next entry (none if
    stuck).

    `room` is for the visits. In a large chain, a new array each time would add half to the time.
    """
    entries = chain.entries
    rows, onward = np.empty((entries, _FIELDS)), np.zeros((entries, entries))
    for entry in range(entries):
        entering = np.zeros(entries)
        entering[entry] = 1
        total, following = one_cycle(chain, table, flows, entering, room)
        for field, amount in enumerate(total):
            rows[entry, field] = amount
        for other in range(entries if total.successes else 0):
            onward[entry, other] = following[other] / following.sum()
    return rows, onward


@compiled
def as_totals(row: np.ndarray) -> Totals:
    return Totals(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@compiled
def average_cycle(rows: np.ndarray, onward: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row of totals, and each entry's share, in the long run. This uses up `onward`."""
    shares, mean = np.zeros(len(rows)), np.zeros(_FIELDS)
    shares[0] = 1
    elimination.visits(elimination.eliminate(onward, np.zeros(len(rows))), shares)
    for entry, share in enumerate(shares):
        for field in range(_FIELDS if share > 0 else 0):
            mean[field] += share * rows[entry, field]
    return mean, shares


def long_run(chain: Chain, table: np.ndarray) -> Totals:
    """The totals of the average cycle."""
    flows, room = at_cap(chain, table[-1]), np.empty((len(table), chain.nodes))
    mean, _ = average_cycle(*from_each_entry(chain, table, flows, room))
    return Totals(*mean.tolist())


def long_run_visits(chain: Chain, table: np.ndarray) -> tuple[Totals, np.ndarray]:
    """The same, and its visits by [age − youngest, node]."""
    flows, shares = at_cap(chain, table[-1]), np.ones(1)
    visits = np.empty((len(table), chain.nodes))
    if chain.entries > 1:
        shares = average_cycle(*from_each_entry(chain, table, flows, visits))[1]
    total, _ = one_cycle(chain, table, flows, shares, visits)
    return total, visits
