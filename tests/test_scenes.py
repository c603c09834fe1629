"""Scenes with memory, in the environments and the planners."""

import gymnasium as gym
import numpy as np
import peers
import pytest
from gymnasium.utils.env_checker import check_env
from support import REFERENCE, TINY, linear_program, random_scenario

import agents
import planners
from planners.chains import elimination
from planners.charts import policy_maps
from taoi_gym import InputError, Recording, Scenario, for_learning
from taoi_lab import compare, load_scenario

pytestmark = pytest.mark.filterwarnings(
    "ignore::planners.CapWarning", "ignore:this scene is too slow"
)

SCENE = load_scenario("scene").replace(max_age=300)
SLOW = Scenario(
    target_prob=0.25, target_run=140, signal_hold=0.98, false_positive=0.15, false_negative=0.35
)


def random_scene(seed):
    return random_scenario(seed, mixed=True, retries=True, scene=True)


def wavy(observation):
    """A probability of transmitting that no grid or threshold suits."""
    return 0.5 + 0.45 * np.sin(observation[0] + 9 * observation[-1] + 2 * observation[1:-1].sum())


@pytest.mark.parametrize("case", REFERENCE["scenes"])
def test_reference_brackets(case):
    best = planners.solve(Scenario(**case["scenario"]))
    assert best.lower_bound <= case["optimal_at_most"]
    assert case["optimal_at_least"] <= best.average_cost <= best.lower_bound * 1.0001
    assert planners.evaluate(best.policy.scenario, best.policy).average_cost == best.average_cost


@pytest.mark.parametrize("seed", range(1, 15))
@pytest.mark.slow
def test_stepping_agrees_with_exact_evaluation(seed):
    scenario = random_scene(seed)
    best = planners.solve(scenario)
    assert best.keeps_limit and best.average_cost < best.lower_bound * 1.001
    table = np.random.default_rng(seed).random(scenario.state_shape)
    for policy in (best.policy, planners.Policy(scenario, table)):
        exact = planners.evaluate(scenario, policy)
        run = planners.simulate(scenario, policy, decisions=400_000)
        assert run.average_cost == pytest.approx(exact.average_cost, rel=0.02)
        assert run.duty_cycle == pytest.approx(exact.duty_cycle, abs=0.005)
        assert exact.age_distribution @ np.arange(len(exact.age_distribution)) == pytest.approx(
            exact.average_taoi
        )


@pytest.mark.parametrize("hold", [0, 0.6])
@pytest.mark.parametrize(
    "fields", [{}, {"duty_cycle": 0.2}, {"retries": 1, "objective": "per-decision"}]
)
def test_the_bound_is_a_linear_programs_optimum(hold, fields):
    scenario = Scenario(
        packets=2, max_age=9, target_run=4, signal_hold=hold, false_negative=0, energy_price=1
    ).replace(**fields)
    bound, optimum = planners.solve(scenario).lower_bound, linear_program(scenario)
    assert optimum * (1 - 1e-4 * ("duty_cycle" in fields) - 1e-7) < bound < optimum * (1 + 1e-7)


@pytest.mark.slow
def test_a_function_of_the_observation_is_exact_in_both_environments():
    scenario = SCENE.replace(max_age=40, link_fail=0.1, link_recover=0.4, retries=2)
    exact = planners.evaluate(scenario, wavy).average_cost
    stepped = planners.simulate(scenario, wavy, memory=True, decisions=40_000)
    assert stepped.average_cost == pytest.approx(exact, rel=0.03)
    envs, rng = gym.make_vec("TAoIMonitor-v0", 2000, scenario=scenario), np.random.default_rng(0)
    (seen, _), policy, totals = envs.reset(seed=0), np.vectorize(wavy, signature="(n)->()"), 0
    for step in range(150):
        seen, *_, info = envs.step(rng.random(2000) < policy(seen))
        totals += np.array([info["cost"].sum(), info["duration"].sum()]) * (step >= 50)
    assert totals[0] / totals[1] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_a_source_with_no_memory_gives_the_papers_results(seed):
    plain = random_scenario(seed, mixed=seed > 5)
    plain = plain.replace(target_prob=min(plain.target_prob, 0.9))
    scene, best = plain.replace(target_run=1 / (1 - plain.target_prob)), planners.solve(plain)
    found = planners.solve(scene)
    assert best.lower_bound == best.average_cost
    assert [found.average_cost, found.lower_bound] == pytest.approx([best.average_cost] * 2, 1e-4)
    assert planners.evaluate(scene, best.policy).average_cost == pytest.approx(best.average_cost)
    assert not plain.replace(signal_hold=0).has_memory


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("scenario", [SCENE, SLOW, *map(random_scene, range(1, 5))])
def test_the_belief_is_bayes_rule_on_the_history(scenario, vector):
    env = (gym.make_vec if vector else gym.make)("TAoIMonitor-v0", scenario=scenario, horizon=10**6)
    rng, (seen, _) = np.random.default_rng(0), env.reset(seed=1)
    joint, slots = scenario.signal_probabilities * [[0], [1]], scenario.packets
    tolerance = 0.16 if scenario is SLOW else 0.02  # its paths do not fit on the grid
    for _ in range(2000):
        for _ in range(slots):
            joint = peers.one_slot(scenario, joint)
        joint = joint * (np.arange(scenario.levels) == seen.ravel()[1])
        joint /= joint.sum()
        assert seen.ravel()[-1] == pytest.approx(joint[1].sum(), abs=tolerance)
        action = rng.random() < 0.05
        seen, *_, info = env.step([action] if vector else action)
        slots, delivered, success = (np.sum(info[k]) for k in ("slots", "delivered", "success"))
        if delivered:
            joint[1 - success] = 0


def test_runs_and_holds_are_as_defined():
    scenario = SCENE.replace(packets=1, packet_success=1)
    envs = gym.make_vec("TAoIMonitor-v0", 4000, scenario=scenario)
    signals, truths = [envs.reset(seed=0)[1]["signal"]], []
    for _ in range(400):
        info = envs.step(np.ones(4000, int))[-1]
        signals.append(info["signal"]), truths.append(info["success"])
    assert truths[0].mean() == pytest.approx(0.95, abs=0.01)  # as just after a success
    truth, signal = np.array(truths[100:]), np.array(signals[100:-1])
    assert truth.mean() == pytest.approx(0.3, abs=0.01)
    assert 1 / (~truth[1:][truth[:-1]]).mean() == pytest.approx(20, rel=0.03)
    assert signal[~truth].mean() == pytest.approx(0.1, abs=0.005)
    changes = (signal[1:] != signal[:-1])[truth[1:] == truth[:-1]].mean()
    assert changes == pytest.approx((1 - 0.9) * 2 * 0.1 * 0.9, rel=0.03)


@pytest.mark.parametrize("hide", [False, True])
def test_the_checker_and_for_learning(hide):
    env = gym.make("TAoIMonitor-v0", scenario=SCENE, hide_belief=hide, render_mode="ansi")
    check_env(env.unwrapped)
    seen, info = (wrapped := for_learning(env)).reset(seed=0)
    assert wrapped.observation_space.contains(seen) and env.unwrapped.view.looks_scaled([seen])
    assert ("belief" in info) == ("belief" in env.render()) == (not hide)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_hidden_belief_leaves_the_outcome(make):
    recording = Recording(targets=[0, 0, 0, 1, 0], signals=[0] * 5, delivered=[1, 0, 1, 1, 1])
    env = make("TAoIMonitor-v0", scenario=SCENE, packets=1, hide_belief=True, replay=recording)
    seen = [env.reset()[0], *(env.step(a if make is gym.make else [a])[0] for a in (0, 1, 1, 1))]
    assert [row.ravel()[-1] for row in seen] == [3, 0, 1, 2, 3]


def test_agents_without_the_belief_are_simulated_against_the_bound():
    def gives_up(observation, state=None):
        wasted = observation[2] == 2 or (bool(state) and observation[1] == 1)
        return int(observation[0] > 28 and observation[1] == 1 and not wasted), wasted

    result = compare(SCENE, {"mine": gives_up}, hide_belief=True, decisions=20_000)
    rows = {row["name"]: row for row in result.rows()}
    assert (rows["mine"]["kind"], rows["optimal"]["kind"]) == ("simulated", "exact")
    assert rows["mine"]["simulated_cost"] > result.best.lower_bound
    with pytest.raises(InputError, match="no belief to hide"):
        gym.make("TAoIMonitor-v0", hide_belief=True)


@pytest.mark.slow
def test_a_held_signal_is_the_same_image(cifar):
    env = gym.make("TAoIMonitor-v0", images=cifar, target_run=50, signal_hold=0.8).unwrapped
    env.reset(seed=0)
    frames = np.array([env.step(0) and env._frame for _ in range(20_000)])
    assert (frames[1:] == frames[:-1]).mean() == pytest.approx(0.8 * 0.98, abs=0.01)
    best = planners.solve(env.scenario)
    run = planners.simulate(env.scenario, best.policy, images=env.setup.pool)
    assert run.average_cost == pytest.approx(best.average_cost, rel=0.03)


def test_the_picture_shows_the_belief():
    pictures = []
    for hide in (False, True):
        env = gym.make("TAoIMonitor-v0", scenario=SCENE, hide_belief=hide, render_mode="rgb_array")
        env.reset(seed=0), env.step(1)
        pictures.append((env.render() == [0, 158, 115]).all(axis=2).sum())
    assert pictures[0] > 500 and pictures[1] == 0


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_new_scenario_keeps_the_belief(make):
    recording = Recording(targets=[1] * 9, signals=[1] * 9)
    env = make("TAoIMonitor-v0", scenario=SLOW, replay=recording).unwrapped
    before = env.reset()[0].ravel()[-1]
    env.scenario = SLOW.replace(signal_hold=0.5)
    assert env.step(0 if make is gym.make else [0])[0].ravel()[-1] == pytest.approx(
        before, abs=0.01
    )
    with pytest.raises(InputError, match="kinds of link and scene"):
        env.scenario = Scenario()


def test_a_signal_that_the_model_rules_out_stands_alone():
    recording = Recording(targets=[1] * 9, signals=[0, 1] * 4 + [0])
    env = gym.make("TAoIMonitor-v0", scenario=SCENE, false_negative=0, replay=recording)
    assert [env.reset()[0][-1], env.step(0)[0][-1] > 0.2, env.step(0)[0][-1]] == [0, True, 0]


@pytest.mark.slow
def test_compare_shows_the_bound_and_the_plan_for_independent_frames(taoi, tmp_path):
    result = taoi("compare --scenario scene --decisions 50000 --json")
    rows = {row["name"]: row for row in result.json["policies"]}
    assert rows["independent"]["gap"] == pytest.approx(0.05474, abs=1e-4)
    assert 61.6 < result.json["lower_bound"] < rows["optimal"]["average_cost"] < 61.603
    page = (tmp_path / "results/compare/report.html").read_text("utf-8")
    assert "lower bound is 61.60" in page and "over the optimum" not in page
    assert "Lower bound on any policy" in taoi("solve --scenario scene").out
    plain = taoi("solve --json").json
    assert plain["lower_bound"] == plain["average_cost"]


def test_maps_show_age_against_belief():
    figure = policy_maps({"best": planners.solve(SCENE).policy})
    assert [axes.get_ylabel() for axes in figure.axes] == [f"Belief at\nsignal {s}" for s in (1, 0)]


def test_a_wide_gap_is_warned_of():
    useless = {"signal_if_absent": [1 / 16] * 16, "signal_if_target": [1 / 16] * 16}
    with pytest.warns(UserWarning, match="above the lower bound"):
        planners.solve(Scenario(target_run=2000, energy_price=1000, max_age=600, **useless))


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_agents_train_and_load(algorithm, tmp_path):
    scenario = SCENE.replace(max_age=60)
    agent = agents.train(algorithm, scenario, out=tmp_path, **TINY)
    assert np.array_equal(agents.load(tmp_path).table, agent.table)
    assert agent.table.shape == scenario.state_shape and agent.predict([9, 1, 0.4])[0] in (0, 1)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"target_prob": 0.8, "target_run": 3}, "from 4 to 1e.09 slots, not 3"),
        ({"target_prob": 0.1, "target_run": 0.5}, "from 1 to"),
        ({"target_prob": 1, "target_run": 5}, "never leaves"),
        ({"target_run": float("inf")}, "must be a number"),
        ({"signal_hold": 1.5}, "from 0 to 1"),
        ({"target_run": 9, "retries": 200}, "at most 256"),
        ({"target_run": 9, "max_age": 10**6}, "lower max_age to"),
    ],
)
def test_impossible_scenes(fields, words):
    with pytest.raises(InputError, match=words):
        Scenario(**fields)


def test_a_belief_policy_needs_a_scene():
    policy = planners.solve(SCENE).policy
    with pytest.raises(InputError, match="with the belief"):
        planners.evaluate(Scenario(link_fail=0.1, link_recover=0.1), policy)
    with pytest.raises(InputError, match="depends on the belief"):
        policy.spans(0, 1)
    with pytest.raises(InputError, match="a scene with memory"):
        planners.rvi(SCENE)


def test_a_closed_state_catches_what_comes_from_any_other():
    for flows in ([[1, 0], [0.5, 0]], [[0, 0.5], [0, 1]]):
        leaves = 1 - np.sum(flows, axis=1)
        entering, system = 2 * leaves, elimination.eliminate(np.array(flows, float), leaves.copy())
        assert elimination.visits(system, entering) and entering.tolist() == np.diag(flows).tolist()


def test_a_policy_barely_better_than_silence_is_still_found():
    scenario = Scenario(
        packets=5, target_prob=0.1063, false_positive=0, false_negative=1, max_age=22, target_run=22
    )
    best = planners.solve(scenario)
    assert best.lower_bound <= best.average_cost < 21.7


def test_a_belief_that_cannot_keep_pace_is_warned_of():
    with pytest.warns(UserWarning, match="settles faster"):
        gym.make("TAoIMonitor-v0", scenario=SLOW, target_run=300, signal_hold=1)


def test_thresholds_are_those_of_a_settled_belief():
    best = planners.solve(load_scenario("scene"))
    scenario, ages = best.policy.scenario, best.policy.thresholds
    plain = planners.evaluate(scenario, planners.Policy.from_thresholds(scenario, ages))
    assert plain.average_cost < 1.1 * best.average_cost
