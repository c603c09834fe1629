"""Compiled passes over the ages of one renewal cycle, from a success to the next.

Between successes the age only rises, so one pass up the ages counts a policy's visits, and one pass
down finds the policy with the least expected cost − β·duration until the next success. Setting β
to that policy's own cost/duration and repeating (Dinkelbach's method) reaches the optimum in a few
passes. Only the cap loops on itself, which takes a linear system over the link's one or two states.

A table holds transmit probabilities by [age − packets, link, signal].
"""

import numpy as np

from planners.chains.chain import Model
from taoi_gym.compiling import compiled

#: Visits never round to zero, so that an age that can be reached is known to be, however rarely.
_FLOOR = 1e-180
#: Actions whose values differ by less than this share are equally good.
_TIE = 1e-12
_MAX_PASSES = 200


@compiled
def _at_cap(model: Model, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix of expected visits to the cap, by [first link, link], and the link's equilibrium.

    The matrix is all zero if the policy never succeeds from the cap.
    """
    links = len(actions)
    leaves, crosses = np.zeros(2), np.zeros(2)
    for link in range(links):
        for signal, chance in enumerate(model.signal):
            sends = actions[link, signal]
            leaves[link] += chance * sends * model.success[link, signal]
            if links == 2:
                other = 1 - link
                crosses[link] += chance * sends * model.failure[link, signal, other]
                crosses[link] += chance * (1 - sends) * model.drift[link, other]
    visits, equilibrium = np.zeros((links, links)), np.ones(links)
    if links == 1:
        visits[0, 0] = 1 / leaves[0] if leaves[0] > 0 else 0
        return visits, equilibrium
    determinant = leaves[0] * leaves[1] + leaves[0] * crosses[1] + leaves[1] * crosses[0]
    for link in range(2):
        other = 1 - link
        if determinant > 0:
            visits[link, link] = (leaves[other] + crosses[other]) / determinant
            visits[link, other] = crosses[link] / determinant
        elif crosses[0] + crosses[1] > 0:
            equilibrium[link] = crosses[other] / (crosses[0] + crosses[1])
    return visits, equilibrium


@compiled
def _until_success(
    model: Model, actions: np.ndarray, visits: np.ndarray, wait: float, send: float
) -> np.ndarray:
    """From the cap, by link, the expected total of `wait` per wait and `send` per send."""
    totals = np.zeros(len(actions))
    for link in range(len(actions)):
        for signal, chance in enumerate(model.signal):
            sends = actions[link, signal]
            for first in range(len(actions)):
                totals[first] += visits[first, link] * chance * (sends * send + (1 - sends) * wait)
    return totals


@compiled
def count_visits(model: Model, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Expected waits and transmissions in a cycle, by [age − packets, link].

    Also returns the successes (1) and the age·duration that the cap cuts off. A policy that gets
    stuck at the cap has no cycles: it gets its long-run shares of steps there, 0 and infinity.
    """
    ages, links, levels = table.shape
    cap, packets = ages - 1, model.packets
    chance, failure, drift = model.signal, model.failure, model.drift
    arrivals, sent = np.zeros((ages, links)), np.zeros((ages, links))
    waited = np.zeros((ages, links))
    arrivals[0, links - 1] = 1
    cut, entering = np.zeros(links), np.zeros(links)
    cap_visits, equilibrium = _at_cap(model, table[cap])
    stuck = False
    for age in range(ages):
        if age == cap:
            for link in range(links):
                entering[link] = arrivals[cap, link]
            stuck = entering.sum() > 0 and cap_visits.sum() == 0
            for link in range(links):
                arrivals[cap, link] = equilibrium[link] if stuck else 0
                for first in range(links):
                    arrivals[cap, link] += entering[first] * cap_visits[first, link]
        for link in range(links):
            if arrivals[age, link] == 0:
                continue
            visits = max(arrivals[age, link], _FLOOR)
            sends = waits = 0.0
            for signal in range(levels):
                sends += chance[signal] * table[age, link, signal]
                waits += chance[signal] * (1 - table[age, link, signal])
            sent[age, link], waited[age, link] = visits * sends, visits * waits
            for after in range(links):
                fails = 0.0
                for signal in range(levels):
                    fails += (
                        chance[signal] * table[age, link, signal] * failure[link, signal, after]
                    )
                drifts = waits * drift[link, after]
                if age + packets > cap:
                    cut[after] += visits * (fails * (age + packets - cap) + drifts * (age == cap))
                if age < cap:
                    arrivals[age + 1, after] += visits * drifts
                    arrivals[min(age + packets, cap), after] += visits * fails
    if stuck:
        waited[:cap], sent[:cap] = 0, 0
        return waited, sent, 0.0, np.inf
    remaining = _until_success(model, table[cap], cap_visits, 1.0, float(model.duration))
    return waited, sent, 1.0, (cut * remaining).sum()


@compiled
def totals(waited: np.ndarray, sent: np.ndarray, packets: int) -> tuple[float, float, float, float]:
    """The number of waits and of transmissions, and the sum of ages over each."""
    waits = sends = wait_ages = send_ages = 0.0
    for age in range(len(waited)):
        for link in range(waited.shape[1]):
            waits += waited[age, link]
            sends += sent[age, link]
            wait_ages += waited[age, link] * (age + packets)
            send_ages += sent[age, link] * (age + packets)
    return waits, sends, wait_ages, send_ages


@compiled
def average_cost(model: Model, table: np.ndarray) -> float:
    waited, sent, _, _ = count_visits(model, table)
    waits, sends, wait_ages, send_ages = totals(waited, sent, model.packets)
    cost = wait_ages + model.duration * send_ages
    cost += waits * model.wait_extra + sends * model.send_extra
    return cost / (waits + model.duration * sends)


@compiled
def _choose(
    model: Model, beta: float, values: np.ndarray, table: np.ndarray, first: int, last: int
) -> None:
    """Fill `table` and `values` with the best actions, from age index `first` down to `last`."""
    ages, links, levels = table.shape
    chance, failure, drift = model.signal, model.failure, model.drift
    for age in range(first, last - 1, -1):
        next_age, failed_age = min(age + 1, ages - 1), min(age + model.packets, ages - 1)
        level = age + model.packets - beta
        for link in range(links):
            wait = level + model.wait_extra
            for after in range(links):
                wait += drift[link, after] * values[next_age, after]
            margin = _TIE * (abs(wait) + abs(beta) * model.duration)
            value = 0.0
            for signal in range(levels):
                send = model.duration * level + model.send_extra
                for after in range(links):
                    send += failure[link, signal, after] * values[failed_age, after]
                sends = send < wait - margin
                table[age, link, signal] = sends
                value += chance[signal] * (send if sends else wait)
            if age < ages - 1:
                values[age, link] = value


@compiled
def _improve(model: Model, beta: float, values: np.ndarray, table: np.ndarray) -> None:
    """Overwrite `table` with the best policy for `beta` among those that always succeed again."""
    cap = len(table) - 1
    level = cap + model.packets - beta
    wait, send = level + model.wait_extra, model.duration * level + model.send_extra
    actions = np.ones(table.shape[1:])
    for _ in range(_MAX_PASSES):  # policy iteration at the cap alone
        worth = _until_success(model, actions, _at_cap(model, actions)[0], wait, send)
        for link in range(len(worth)):
            values[cap, link] = worth[link]
        _choose(model, beta, values, table, cap, cap)
        if (table[cap] == actions).all() or _at_cap(model, table[cap])[0].sum() == 0:
            break
        actions = table[cap].copy()
    for link, signal in np.ndindex(actions.shape):
        table[cap, link, signal] = actions[link, signal]
    _choose(model, beta, values, table, cap - 1, 0)


@compiled
def optimise(model: Model, ages: int) -> tuple[np.ndarray, int]:
    """The optimal table and the passes that it took, or 0 passes if they did not settle."""
    links, levels = model.success.shape
    table, values = np.ones((ages, links, levels)), np.zeros((ages, links))
    never = ages - 1 + model.packets + model.wait_extra
    beta = min(average_cost(model, table), never)
    for passes in range(1, _MAX_PASSES):
        _improve(model, beta, values, table)
        found = average_cost(model, table)
        if found >= beta - 1e-13 * abs(beta):
            if found >= never - _TIE * abs(never):
                table.fill(0)
            return table, passes
        beta = found
    return table, 0
