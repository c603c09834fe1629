"""The policy with the lowest average cost, by policy iteration over cycles.

Let β be an average cost, and h(e) the relative value of starting a cycle by entry e. At age a and
node n, the least expected cost − β·duration until the next success, plus that success's h, is

    V(a, n) = Σ_c P(c | n) · min(wait, send),
    wait = a − β + wait_price + E[V(a + 1, n')],
    send = D·(a − β) + ramp + send_price·L + E[V(a + L, n') if it fails, else h(e')],

where a sending has L slots. Per slot, D = L and ramp = L(L−1)/2; per decision, D = 1 and ramp = 0.
Ages stop at the cap. V depends only on higher ages, so `_improve` takes one pass down them.

With C(e) and T(e) the cost and duration of the new policy's cycle from e, `_relative_values` solves

    h(e) = C(e) − β·T(e) + Σ P(e' | e) · h(e'),   h(0) = 0,

and the two steps repeat until neither β nor h moves. With one entry this is Dinkelbach's method,
β ← C/T. Never sending has no cycles, so it is weighed apart: it averages the cap.
"""

import numpy as np

from planners.chains import cycles, elimination
from planners.chains.chain import LOSE, SUCCEED, WAIT, Chain
from planners.chains.first_use import compiled, kernel
from taoi_gym.compiling import span

#: Actions whose values differ by less than this share are equally good.
_TIE = 1e-12
#: Every entry leads to the first with this probability, so that the equations for h have one
#: solution.
_LEAK = 1e-13
#: h has settled when it moves by less than this share of a cycle's cost.
_SETTLED = 1e-10
#: While no policy beats never sending, β is held this share below it, and then ever closer by the
#: same factor. At the cap itself waiting is free, and a cycle can grow so long that its gain is
#: lost in rounding.
_MARGIN = 1e-3
_MAX_PASSES = 200


@kernel
def _choose(
    chain: Chain,
    beta: float,
    ahead: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    first: int,
    last: int,
    gains: np.ndarray | None,
) -> bool:
    """Fill `table` and V with the best actions, from the row `first` down to `last`.

    `ahead` is by move. It holds h for the entries, and gets E[V] for the rest. Returns whether
    any action changed. With `gains`, the table stays as it is, and they get wait − send.
    """
    cap, branches = len(table) - 1, table.shape[1] // chain.nodes
    changed = False
    for row in range(first, last - 1, -1):
        age = np.uint64(row)
        for move in span(chain.entries, len(ahead)):
            mean = 0.0
            for outcome in range(chain.first[move], chain.first[move + 1]):
                older = np.uint64(min(row + chain.outcome_slots[outcome], cap))
                mean += chain.outcome_prob[outcome] * values[older, chain.outcome_node[outcome]]
            ahead[move] = mean
        level = row + chain.youngest - beta
        for node in range(chain.nodes):
            value = 0.0
            for context in span(node * branches, (node + 1) * branches):
                length = chain.slots[context] if chain.per_slot else 1.0
                wait = level + chain.wait_price + ahead[chain.move[context, WAIT]]
                send = length * level + chain.ramp[context] * chain.per_slot
                send += chain.send_price * chain.slots[context]
                for kind in range(LOSE, SUCCEED + 1):
                    send += chain.weight[context, kind] * ahead[chain.move[context, kind]]
                if gains is None:
                    sends = send < wait - _TIE * (abs(wait) + abs(beta) * length)
                    changed |= table[age, context] != sends
                    table[age, context] = sends
                else:
                    sends, gains[age, context] = table[age, context] > 0, wait - send
                value += chain.prob[context] * (send if sends else wait)
            if row < cap:
                values[age, node] = value
    return changed


@compiled
def _value_at_cap(
    chain: Chain,
    beta: float,
    ahead: np.ndarray,
    values: np.ndarray,
    actions: np.ndarray,
    flows: elimination.Eliminated,
) -> None:
    """Fill the last row of V, for the `actions` there and their `flows`."""
    cap = len(values) - 1
    level = cap + chain.youngest - beta
    values[cap].fill(0)
    for context, sends in enumerate(actions):
        send = chain.send_price * chain.slots[context]
        send += chain.slots[context] * level + chain.ramp[context] if chain.per_slot else level
        send += chain.weight[context, SUCCEED] * ahead[chain.move[context, SUCCEED]]
        step = sends * send + (1 - sends) * (level + chain.wait_price)
        values[cap, context * chain.nodes // len(actions)] += chain.prob[context] * step
    elimination.totals(flows, values[cap])


@compiled
def _improve(
    chain: Chain, beta: float, relative: np.ndarray, values: np.ndarray, table: np.ndarray
) -> tuple[elimination.Eliminated, bool]:
    """Overwrite `table` with the best policy for β and h among those that always succeed again.

    The cap leads to itself, and so gets a policy iteration of its own. Returns its flows, and
    whether any action changed.
    """
    cap, ahead = len(table) - 1, np.zeros(len(chain.first) - 1)
    for entry, value in enumerate(relative):
        ahead[entry] = value
    actions = table[cap].copy()
    flows, changed = cycles.at_cap(chain, actions), False
    for _ in range(_MAX_PASSES):
        _value_at_cap(chain, beta, ahead, values, actions, flows)
        if not _choose(chain, beta, ahead, values, table, cap, cap, None):
            break
        better = cycles.at_cap(chain, table[cap])
        if not elimination.can_leave(better):
            break
        actions, flows, changed = table[cap].copy(), better, True
    for context, sends in enumerate(actions):
        table[cap, context] = sends
    return flows, _choose(chain, beta, ahead, values, table, cap - 1, 0, None) or changed


@compiled
def _relative_values(
    chain: Chain, totals: np.ndarray, onward: np.ndarray, held: float
) -> tuple[float, np.ndarray]:
    """β and h, by Gauss-Jordan elimination. β is the unknown in the place of h(0).

    Unless `held` is NaN, β is held at that, and the unknown is what each cycle gains.
    """
    count = chain.entries
    rows = np.empty((count, count + 1))
    for entry, other in np.ndindex(count, count):
        rows[entry, other] = (entry == other) - (1 - _LEAK) * onward[entry, other]
    for entry in range(count):
        total = cycles.as_totals(totals[entry])
        cost, duration = cycles.cost(chain, total), cycles.duration(chain, total)
        rows[entry, 0] = duration if np.isnan(held) else 1
        rows[entry, count] = cost if np.isnan(held) else cost - held * duration
    for column in range(count):
        for row in range(column + 1, count):
            for place in range(
                count + 1 if abs(rows[row, column]) > abs(rows[column, column]) else 0
            ):
                rows[row, place], rows[column, place] = rows[column, place], rows[row, place]
        for row in range(count):
            factor = rows[row, column] / rows[column, column] * (row != column)
            for place in range(count + 1):
                rows[row, place] -= factor * rows[column, place]
    found = np.empty(count)
    for column in range(count):
        found[column] = rows[column, count] / rows[column, column]
    beta, found[0] = found[0], 0
    return beta, found


@compiled
def fill_gains(
    chain: Chain,
    table: np.ndarray,
    flows: elimination.Eliminated,
    totals: np.ndarray,
    onward: np.ndarray,
    values: np.ndarray,
    gains: np.ndarray,
) -> None:
    """What sending gains over waiting in each state, if `table` is followed afterwards. `totals`
    and `onward` are those of its cycles, and `values` is room for V."""
    beta, relative = _relative_values(chain, totals, onward, np.nan)
    ahead = np.zeros(len(chain.first) - 1)
    for entry, value in enumerate(relative):
        ahead[entry] = value
    _value_at_cap(chain, beta, ahead, values, table[-1], flows)
    _choose(chain, beta, ahead, values, table, len(table) - 1, 0, gains)


@compiled
def optimise(chain: Chain, table: np.ndarray) -> tuple[np.ndarray, int]:
    """Turn `table` into the optimal one. Returns its row of `Totals`, and the passes that it took:
    0 if none settled."""
    values = np.zeros((len(table), chain.nodes))
    flows = cycles.at_cap(chain, table[-1])
    if not elimination.can_leave(flows):
        table.fill(0.5)  # always sending can fall into step with a periodic link or source
        flows = cycles.at_cap(chain, table[-1])
    never = len(table) - 1 + chain.youngest + chain.wait_price
    beta, relative, changed, margin = np.inf, np.zeros(chain.entries), True, _MARGIN
    idle = False
    for passes in range(_MAX_PASSES):
        if changed:
            rows, onward = cycles.from_each_entry(chain, table, flows, values)
        found, new_relative = _relative_values(chain, rows, onward, np.nan)
        was_held, idle = idle, found >= never - _TIE * abs(never)
        beta = np.inf if was_held and not idle else beta  # a held β says nothing of this policy
        if idle:  # Hold β below the cap, above which waiting there would pay, and improve h alone.
            found = never - margin * max(abs(never), len(table))
            new_relative = _relative_values(chain, rows, onward, found)[1]
        settled, size = True, abs(found) * cycles.duration(chain, cycles.as_totals(rows[0]))
        for entry in range(chain.entries):
            settled &= abs(new_relative[entry] - relative[entry]) <= _SETTLED * size
        settled &= passes > 0 and found >= beta - 1e-13 * abs(beta)
        if settled and idle and margin > _TIE:
            margin, beta, changed = margin * _MARGIN, np.inf, False
            continue
        if settled:
            if idle:
                table.fill(0)
                flows = cycles.at_cap(chain, table[-1])
                rows, onward = cycles.from_each_entry(chain, table, flows, values)
            return cycles.average_cycle(rows, onward)[0], passes
        beta, relative = found, new_relative
        flows, changed = _improve(chain, beta, relative, values, table)
    return np.zeros(0), 0
