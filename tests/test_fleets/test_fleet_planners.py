import itertools

import numpy as np
import peers
import pytest
from fleets import reference_fleet
from scipy import sparse
from scipy.optimize import linprog
from support import REFERENCE, random_device

import planners
from planners import fleet_policy, simulate, whittle_indices
from planners.fleet import optimal, whittle
from planners.fleet.bound import lower_bound
from taoi_gym import Fleet, InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")

NAMES = "index", "oldest-positive", "oldest", "round-robin"


def covers(run, value, widths=2):
    return abs(run.average_taoi - value) <= widths * (run.interval[1] - run.average_taoi) + 1e-9


@pytest.mark.parametrize("case", REFERENCE["fleets"], ids=lambda case: str(case["devices"]))
@pytest.mark.slow
def test_reference_fleets(case):
    fleet = reference_fleet(case)
    best = planners.solve(fleet)
    index, rival = (simulate(fleet, fleet_policy(fleet, n)).average_taoi for n in NAMES[:2])
    assert best.lower_bound == pytest.approx(case["lower_bound"], rel=1e-4)
    assert rival == pytest.approx(case["oldest_positive_simulated"], rel=0.006)
    assert not best.index.problems
    if "optimal" in case:
        assert best.kind == "exact" and best.average_taoi == pytest.approx(
            case["optimal"], rel=1e-4
        )
        assert best.device_taoi.mean() == pytest.approx(best.average_taoi)
        assert index < 1.03 * best.average_taoi
    else:
        assert best.kind == "simulated" and index == pytest.approx(
            case["index_simulated"], rel=0.008
        )
    assert len(fleet.devices) < 100 or index < 1.015 * best.lower_bound


@pytest.mark.parametrize("p", [1, 0.7, 0.2])
def test_indices_have_both_closed_forms(p):
    h, base = np.arange(1, 201), Scenario(packets=1, false_positive=0, false_negative=0)
    lossy = whittle_indices(base.replace(target_prob=1, packet_success=p))[:200, 0, 1]
    assert lossy == pytest.approx(p * h / 2 * (h + (2 - p) / p), rel=1e-9)
    rare = whittle_indices(base.replace(target_prob=p, packet_success=1))[:200, 0, 1]
    assert rare == pytest.approx(h * (h - 1) / 2 + h / p, rel=1e-9)


@pytest.mark.parametrize(
    "fields",
    [{}, {"packets": 1}, {"retries": 2, "link_fail": 0.1, "link_recover": 0.3}]
    + [{"signal_if_absent": [0.6, 0.3, 0.1], "signal_if_target": [0.1, 0.2, 0.7]}],
)
def test_indices_agree_with_markovianbandit(fields):
    device = Scenario(max_age=80, **fields)
    theirs = peers.markovian_bandit(device).whittle_indices().reshape(device.state_shape)
    ours = whittle.indices_of(device).values
    below_silence = ours < ours.max()  # from there on, no action changes the average
    assert below_silence.mean() > 0.9
    assert ours[below_silence] == pytest.approx(theirs[below_silence], rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_an_index_is_the_highest_price_at_which_the_optimum_sends(seed):
    device = random_device(seed)
    found = whittle.indices_of(device)
    for price in np.random.default_rng(seed).uniform(0, max(found.values.max(), 0), 5):
        sends = planners.solve(device.replace(energy_price=price)).policy.table > 0
        settled = np.isinf(found.returns_at)
        assert (found.values > price)[sends].all()
        assert np.array_equal(sends[settled], (found.values > price)[settled])


def test_a_device_that_is_not_indexable_says_so():
    device = Scenario(
        packets=5, target_prob=0.1, packet_success=0.9, false_positive=1, false_negative=0.1
    )
    device = device.replace(max_age=15, link_fail=0.1, link_recover=0.1, retries=4)
    assert not peers.markovian_bandit(device).is_indexable()
    with pytest.warns(UserWarning, match="not indexable.*from age 8"):
        whittle_indices(device)
    with pytest.warns(UserWarning, match="device 1: the device is not indexable"):
        planners.solve(Fleet([Scenario(max_age=10), device]))


def test_many_states_get_close_indices():
    device = Scenario(max_age=whittle.EXACT_STATES)
    exact = whittle_indices(device.replace(max_age=1000))[:500]
    assert whittle_indices(device)[:500] == pytest.approx(exact, rel=0.01, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_that_of_a_linear_program(seed):
    fleet = Fleet([random_device(10 * seed + k) for k in (0, 0, 1, 2)], channels=1 + seed % 2)
    balances, costs, airtimes = [], [], []
    for moves, cost, duration, slots in map(peers.chain, fleet.devices):
        flows = sparse.hstack([move.T - sparse.identity(cost.shape[1]) for move in moves])
        balances.append(sparse.vstack([flows, duration.reshape(1, -1)]))
        costs.append(cost.ravel())
        airtimes.append((slots * [[0], [1]]).ravel())
    ones = np.concatenate([np.eye(1, b.shape[0], b.shape[0] - 1)[0] for b in balances])
    found = linprog(
        np.concatenate(costs),
        [np.concatenate(airtimes)],
        [fleet.channels],
        sparse.block_diag(balances),
        ones,
    )
    assert lower_bound(fleet).value == pytest.approx(found.fun / 4, rel=1e-6)


def by_value_iteration(fleet):
    """Slot by slot, with the signals in the state. For fixed lengths and plain links."""
    moves, costs, owns = [], [], []
    for d in fleet.devices:
        own = list(itertools.product(range(d.packets, d.max_age + 1), (0, 1), range(d.packets)))
        joint, move = (
            d.signal_probabilities * [[1 - d.target_prob], [d.target_prob]],
            np.zeros((2, len(own), len(own))),
        )
        for (row, (age, signal, sent)), sends in itertools.product(enumerate(own), (0, 1)):
            if sends and sent + 1 < d.packets:
                move[1, row, row + 1] = 1
                continue
            wins = sends * d.packet_success**d.packets * joint[1, signal] / joint[:, signal].sum()
            for new, prob in ((d.packets, wins), (min(age + sent + 1, d.max_age), 1 - wins)):
                move[sends, row, [own.index((new, s, 0)) for s in (0, 1)]] += prob * joint.sum(0)
        moves.append(move), owns.append(np.array(own))
        costs.append(owns[-1][:, 0] + owns[-1][:, 2])
    cost = sum(np.ix_(*costs)) / len(costs)
    sending = np.ix_(*(np.sign(own[:, 2]) for own in owns))
    possible, values = sum(sending) <= fleet.channels, np.zeros(cost.shape)
    for _ in range(400):
        best = np.where(possible, np.inf, 0)
        for actions in itertools.product((0, 1), repeat=len(moves)):
            if sum(actions) <= fleet.channels:
                ahead = values
                for move, action in zip(moves, actions, strict=True):
                    ahead = np.tensordot(ahead, move[action], (0, 1))
                stopped = sum(s * (1 - a) for s, a in zip(sending, actions, strict=True)) > 0
                best = np.where(stopped, best, np.minimum(best, cost + ahead))
        step = (best - values) * possible
        values += 0.7 * step
    assert np.ptp(step[possible]) < 1e-7
    return step[possible].mean()


@pytest.mark.parametrize(("packets", "channels"), [((2, 3), 1), ((1, 2, 1), 1), ((2, 1, 3), 2)])
@pytest.mark.slow
def test_the_optimum_is_that_of_plain_value_iteration(packets, channels):
    devices = [
        Scenario(packets=n, max_age=8, false_positive=0.1 * n, false_negative=0.2) for n in packets
    ]
    fleet = Fleet(devices, channels)
    assert planners.solve(fleet).average_taoi == pytest.approx(by_value_iteration(fleet), rel=1e-6)


@pytest.mark.filterwarnings("ignore:the simulation is too short")  # `covers` then fails
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_the_optimum_is_what_the_environment_gives_and_nothing_beats_it(seed):
    size, channels = ((2, 1), (3, 2), (2, 2), (2, 1), (1, 1))[seed % 5]
    fleet = Fleet(
        [random_device(7 * seed + k, ages=20 if size < 3 else 3) for k in range(size)], channels
    )
    best = optimal.fleet_optimum(fleet)
    run = simulate(fleet, best.policy, decisions=150_000)
    assert lower_bound(fleet).value <= best.average_taoi * (1 + 1e-6)
    assert run.device_taoi == pytest.approx(best.device_taoi, rel=0.03)
    assert run.duty_cycle == pytest.approx(best.duty_cycle, abs=0.01)
    assert run.average_taoi == pytest.approx(best.average_taoi, rel=0.01)
    for name in NAMES:
        other = simulate(fleet, fleet_policy(fleet, name), decisions=100_000)
        assert other.average_taoi > best.average_taoi or covers(other, best.average_taoi)


def test_devices_without_chance_take_turns():
    sure = Scenario(packets=2, target_prob=1, packet_success=1, false_negative=0)
    fleet = Fleet([sure] * 3)
    assert planners.solve(fleet).average_taoi == pytest.approx(4.5)
    for name in NAMES:
        assert covers(simulate(fleet, fleet_policy(fleet, name), decisions=50_000), 4.5)


def test_a_cut_that_is_too_low_grows(monkeypatch):
    case = REFERENCE["fleets"][0]
    run = simulate(fleet := reference_fleet(case), fleet_policy(fleet, "oldest"), decisions=50_000)
    run.device_oldest[:] = 20
    monkeypatch.setattr(optimal.simulator, "sample", lambda *_, **__: run)
    monkeypatch.setattr(optimal, "index_policy", lambda _: None)
    assert optimal._together(fleet).average_taoi == pytest.approx(case["optimal"], rel=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_compiled_and_stepped_policies_are_the_same(name):
    fleet = Fleet([random_device(seed, ages=8) for seed in (3, 4, 4, 5, 6)], channels=3)
    policy = fleet_policy(fleet, name)
    compiled = simulate(fleet, policy, decisions=200_000)
    stepped = simulate(fleet, lambda seen, state: policy.predict(seen, state), decisions=5000)
    assert stepped.device_duty_cycle == pytest.approx(compiled.device_duty_cycle, abs=0.04)
    assert covers(stepped, compiled.average_taoi)


def test_a_starved_device_leaves_no_interval():
    fleet = Fleet([Scenario(max_age=100_000)] * 2)
    with pytest.warns(UserWarning, match="far too low: device 0 had only 0 successes"):
        assert simulate(fleet, lambda _: 2, decisions=5000).interval is None


def test_long_outages_lengthen_a_simulation_or_leave_no_interval(monkeypatch):
    monkeypatch.setattr(optimal.simulator, "WORK", 200_000)
    slow = Scenario(max_age=10_000, link_fail=2e-4, link_recover=2e-3)
    fleet = Fleet([Scenario(), slow], channels=2)
    policy = fleet_policy(fleet, "oldest")
    with pytest.warns(UserWarning, match="far too low"):
        assert simulate(fleet, policy, decisions=100_000).interval is None
    exact = [planners.evaluate(d, planners.always_transmit(d)).average_taoi for d in fleet.devices]
    assert covers(simulate(fleet, policy), np.mean(exact))


def test_a_binding_cap_is_told():
    fleet = Fleet([Scenario(max_age=60)] * 20)
    with pytest.warns(planners.CapWarning, match="too low.*raise max_age"):
        planners.solve(fleet)


def test_refusals():
    fleet, pair = Fleet([Scenario()] * 7), Fleet([Scenario()] * 2)
    calls = {
        "more than 6 devices": lambda: fleet_policy(fleet, "optimal"),
        "too large.*states": lambda: fleet_policy(fleet.replace(devices=4), "optimal"),
        "did you mean 'oldest'": lambda: fleet_policy(fleet, "oldst"),
        "for another fleet": lambda: simulate(fleet, fleet_policy(pair, "oldest")),
        "for one device": lambda: simulate(pair, planners.always_transmit(Scenario())),
        "schedules a fleet": lambda: simulate(Scenario(), fleet_policy(pair, "oldest")),
        "not a fleet": lambda: planners.evaluate(pair, lambda _: 0),
        "from 0 to 2": lambda: simulate(pair, lambda _: 3),
        "each of 2 devices": lambda: fleet_policy(pair, "oldest").predict([4, 1]),
        "does not cover energy_price": lambda: whittle_indices(Scenario(energy_price=1)),
    }
    for cause, call in calls.items():
        with pytest.raises(InputError, match=cause):
            call()


def test_noise_makes_no_device_the_worst():
    fleet = Fleet([Scenario(max_age=5000)] * 100, channels=10)
    run = simulate(fleet, fleet_policy(fleet, "round-robin"))
    assert run.worst_device_taoi == pytest.approx(70.23, rel=0.005) and run.device_taoi.max() > 74
    assert run.device_error.mean() == pytest.approx(run.device_taoi.std(), rel=0.2)


def test_a_neglected_device_is_the_worst():
    def neglect(seen):
        return (seen[::4] / (1, 1, 3)).argmax() + 1

    run = simulate(Fleet([Scenario()] * 3), neglect, decisions=30_000)
    assert run.worst_device_taoi == run.device_taoi[2] > 1.3 * run.average_taoi


def test_choices_of_a_sending_device_are_told():
    fleet = Fleet([Scenario(packets=2, target_prob=1)] * 2, channels=2)
    with pytest.warns(UserWarning, match="choices were of a device that was sending"):
        simulate(fleet, lambda seen: seen[::4].argmax() + 1, decisions=5000)
