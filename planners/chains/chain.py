"""A source and a link joined into the one form that the compiled passes read.

Between decisions the system has an age and is at a **node**: a state of the link and one of the
source. One of the node's branches is drawn, which gives the decision its **context**. The
action then leads to a **move**, which is a list of (slots, next node, probability). Many contexts
share a move, so a pass works out each move once for each age.

Waiting has one move. Sending has three, for a frame that is lost, that arrives without the target,
and that succeeds. The first two add their slots to the age, while the third sets the age to its
slots. Such moves, and the start of a run, are the **entries** of a cycle.
"""

from typing import NamedTuple

import numpy as np

from planners.chains.first_use import compiled
from planners.chains.links import ARRIVED, LOST, WAITED, Link, link_of
from planners.chains.sources import Source, source_of
from taoi_gym import Scenario
from taoi_gym.scenario import check_scenario
from taoi_gym.scenes import ABSENT, PRESENT, UNSEEN

#: A context's four moves.
WAIT, LOSE, WASTE, SUCCEED = range(4)
_OF_LINK, _OF_SOURCE = (WAITED, LOST, ARRIVED, ARRIVED), (UNSEEN, UNSEEN, ABSENT, PRESENT)
_SAME = 1e-14


class Chain(NamedTuple):
    """Contexts count as in a policy's table: by link, the source's state, and branch."""

    #: By context: its probability at its node; and the mean of L and of L(L−1)/2, for a sending of
    #: L slots.
    prob: np.ndarray
    slots: np.ndarray
    ramp: np.ndarray
    #: By [context, one of its four moves]: which move that is, and its probability given the
    #: action.
    move: np.ndarray
    weight: np.ndarray
    #: Indices are unsigned, which spares the passes a check at each use.
    #: Move m has the outcomes from first[m] up to first[m + 1].
    first: np.ndarray
    outcome_slots: np.ndarray
    outcome_node: np.ndarray
    outcome_prob: np.ndarray
    #: How many of the moves, from the first on, are entries. Move 0 starts a run.
    entries: int
    nodes: int
    #: The age in the first row of a table.
    youngest: int
    per_slot: bool
    #: What a slot costs beyond its age: while waiting, and while sending.
    wait_price: float
    send_price: float

    def spread(self, table: np.ndarray) -> np.ndarray:
        """A policy's table by [age, context]. Contexts that differ only in what is hidden are
        neighbours, and get the same action."""
        flat = table.reshape(len(table), -1)
        hidden = len(self.prob) // flat.shape[1]
        return flat if hidden == 1 else flat.repeat(hidden, axis=1)

    def priced(self, price: float, limit: float) -> "Chain":
        """With price·(slots sending − limit·slots) added to each step's cost."""
        return self._replace(
            wait_price=self.wait_price - price * limit,
            send_price=self.send_price + price * (1 - limit),
        )


@compiled
def _add_move(
    outcomes: list, first: list, law: np.ndarray, slots: np.ndarray, source: Source, row: int
) -> None:
    """The link goes by `law`, which is by [length, next state], and the source by its `row`."""
    total, states = law.sum(), len(source.prob)
    for length, link in np.ndindex(law.shape):
        if law[length, link] > 0:
            known = min(length, source.next_state.shape[1] - 1)
            for index, odds in enumerate(source.next_prob[row, known]):
                if odds > 0:
                    node = link * states + source.next_state[row, known, index]
                    outcomes.append((slots[length], node, odds * law[length, link] / total))
    first.append(len(outcomes))


@compiled
def _without_twin(outcomes: list, first: list) -> int:
    """The last move or, in its place, an earlier one like it. Each entry costs a pass of its
    own."""
    last = len(first) - 2
    size = first[-1] - first[last]
    for earlier in range(last):
        same = first[earlier + 1] - first[earlier] == size
        for index in range(size if same else 0):
            old, new = outcomes[first[earlier] + index], outcomes[first[last] + index]
            same &= old[0] == new[0] and old[1] == new[1] and abs(old[2] - new[2]) <= _SAME * old[2]
        if same:
            first.pop()
            for _ in range(size):
                outcomes.pop()
            return earlier
    return last


@compiled
def _join(source: Source, link: Link, youngest: int) -> tuple:
    """The arrays of a `Chain`, and the number of its entries."""
    links, (states, branches) = link.prob.shape[1], source.prob.shape
    contexts = links * states * branches
    prob, slots, ramp = np.empty(contexts), np.empty(contexts), np.empty(contexts)
    move, weight = np.zeros((contexts, 4), np.uint64), np.zeros((contexts, 4))
    outcomes = [
        (youngest, (links - 1) * states + s, odds)
        for s, odds in enumerate(source.start)
        if odds > 0
    ]
    first, entries = [0, len(outcomes)], 0
    for kind in (SUCCEED, WAIT, LOSE, WASTE):
        for state_of_link in range(links):
            law = link.prob[_OF_LINK[kind], state_of_link]
            total, known = law.sum(), np.full(len(source.next_state), -1)
            for index, (state, branch) in enumerate(np.ndindex(states, branches)):
                context, target = (
                    state_of_link * states * branches + index,
                    source.target[state, branch],
                )
                share = total * (target if kind == SUCCEED else 1 - target if kind == WASTE else 1)
                row = source.row[_OF_SOURCE[kind], state, branch]
                if known[row] < 0 and total > 0:
                    _add_move(outcomes, first, law, link.slots, source, row)
                    known[row] = (
                        _without_twin(outcomes, first) if kind == SUCCEED else len(first) - 2
                    )
                move[context, kind], weight[context, kind] = max(known[row], 0), share
                prob[context] = source.prob[state, branch]
        entries = entries or len(first) - 1
    for context in range(contexts):
        if context % (states * branches) == 0:
            # As offsets from the youngest age, so that a fixed length stays exact.
            mean, climb = float(youngest), youngest * (youngest - 1) / 2
            for length, count in enumerate(link.slots):
                before = context // (states * branches)
                odds = (
                    link.prob[LOST, before, length].sum() + link.prob[ARRIVED, before, length].sum()
                )
                mean += odds * (count - youngest)
                climb += odds * (count * (count - 1) - youngest * (youngest - 1)) / 2
        slots[context], ramp[context] = mean, climb
    return (
        (prob, slots, ramp, move, weight, np.array(first, np.uint64)),
        np.array([outcome[0] for outcome in outcomes]),
        np.array([outcome[1] for outcome in outcomes], np.uint64),
        np.array([outcome[2] for outcome in outcomes]),
        entries,
    )


def build_chain(scenario: Scenario, *, relaxed: bool = False) -> Chain:
    """See `source_of` for `relaxed`."""
    check_scenario(scenario)
    link = link_of(scenario)
    source = source_of(scenario, link.slots, relaxed)
    (*by_context, first), slots, *by_outcome, entries = _join(source, link, scenario.packets)
    if slots[: first[entries]].min() < scenario.packets:  # the tables have no younger age
        raise ValueError("a link must not deliver a frame in fewer than `packets` slots")
    nodes, per_slot = link.prob.shape[1] * len(source.prob), scenario.objective == "per-slot"
    rest = entries, nodes, scenario.packets, per_slot, 0.0, scenario.energy_price
    return Chain._make((*by_context, first, slots, *by_outcome, *rest))
