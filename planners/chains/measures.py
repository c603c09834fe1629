"""A policy's plain Age of Information and its peak TAoI, from its visits in the average cycle.

Plain AoI restarts with every frame that arrives. Let m(a, n) be the visits y(a, n) to an age and a
node, each counted with its AoI. A step of L slots passes on m + L·y if no frame arrives, and L·y if
one does. So m takes one pass up the ages, as y does, and a linear system at the cap.
"""

import numpy as np

from planners.chains import cycles, elimination
from planners.chains.chain import SUCCEED, WAIT, WASTE, Chain
from planners.chains.first_use import kernel
from taoi_gym.compiling import span


@kernel
def _pass_on(
    chain: Chain, table: np.ndarray, visits: np.ndarray, aoi: np.ndarray, flow: np.ndarray
) -> None:
    """Fill `aoi` with m, given its entries. The cap's row gets only what does not depend on itself.
    `flow` is room for the visits and the AoI that each move carries."""
    cap, branches = len(table) - 1, table.shape[1] // chain.nodes
    for age in range(cap + 1):
        for context in span(0, table.shape[1]):
            node, sends = np.int64(context) // branches, table[age, context]
            for kind in range(SUCCEED if visits[age, node] > 0 else 0):
                share = chain.prob[context] * chain.weight[context, kind]
                share *= 1 - sends if kind == WAIT else sends
                flow[chain.move[context, kind], 0] += share * visits[age, node]
                if kind != WASTE and age < cap:
                    flow[chain.move[context, kind], 1] += share * aoi[age, node]
        for move in span(chain.entries, len(flow)):
            count, carried, flow[move, 0], flow[move, 1] = flow[move, 0], flow[move, 1], 0, 0
            for outcome in range(chain.first[move], chain.first[move + np.uint64(count > 0)]):
                slots, node = chain.outcome_slots[outcome], chain.outcome_node[outcome]
                aoi[min(age + slots, cap), node] += chain.outcome_prob[outcome] * (
                    carried + slots * count
                )


def _successes(chain: Chain, table: np.ndarray, visits: np.ndarray) -> tuple[np.ndarray, float]:
    """The successes by entry, and the sum of the ages at which they began."""
    by_node = table.reshape(*visits.shape, -1)
    ages = np.arange(len(table)) + float(chain.youngest)
    odds = chain.prob * chain.weight[:, SUCCEED]
    sent = np.einsum("an,anb->nb", visits, by_node).ravel() * odds
    began = np.einsum("a,an,anb->nb", ages, visits, by_node).ravel() @ odds
    return np.bincount(chain.move[:, SUCCEED].astype(int), sent, chain.entries), float(began)


def aoi_and_peak(chain: Chain, table: np.ndarray) -> tuple[float, float | None]:
    """The average AoI with no cap on it, and the mean peak. A policy that gets stuck has no peak,
    and its AoI is infinite if no frame arrives any more."""
    total, visits = cycles.long_run_visits(chain, table)
    (entering, began), first = _successes(chain, table, visits), chain.first.astype(int)
    entries = slice(first[chain.entries])
    slots, nodes = chain.outcome_slots[entries], chain.outcome_node[entries].astype(int)
    amounts = (
        entering.repeat(np.diff(first[: chain.entries + 1])) * chain.outcome_prob[entries] * slots
    )
    aoi = np.zeros_like(visits)
    np.add.at(aoi, (np.minimum(slots - chain.youngest, len(table) - 1), nodes), amounts)
    _pass_on(chain, table, visits, aoi, np.zeros((len(first) - 1, 2)))
    weight = chain.weight.copy()  # at the cap, any frame that arrives takes its AoI out
    weight[:, SUCCEED] += weight[:, WASTE]
    weight[:, WASTE] = 0
    if elimination.visits(cycles.at_cap(chain._replace(weight=weight), table[-1]), aoi[-1]):
        return np.inf, None
    by_node, lengths = table.reshape(*visits.shape, -1), chain.prob * (chain.slots - 1)
    summed = aoi.sum()
    if chain.per_slot:
        summed += np.einsum("an,anb->nb", aoi, by_node).ravel() @ lengths
        summed += np.einsum("an,anb->nb", visits, by_node).ravel() @ (chain.prob * chain.ramp)
    duration = total.waits + (total.sending if chain.per_slot else total.sends)
    peak = float((began + amounts.sum()) / entering.sum() - 1) if total.successes else None
    return float(summed / duration), peak
