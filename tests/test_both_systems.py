"""What holds for one device and for a fleet, through the same code."""

import functools
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import planners
import taoi_lab
from taoi_gym import Fleet, InputError, Scenario, for_learning, to_sb3

DEVICE = Scenario(packets=2, max_age=300)
SYSTEMS = {"device": DEVICE, "fleet": Fleet([DEVICE, DEVICE.replace(target_prob=0.7)])}
both = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


def make(system, maker=gym.make, **keywords):
    name = "TAoIFleetVector-v0" if isinstance(system, Fleet) else "TAoIMonitor-v0"
    return maker(name, scenario=system, **keywords)


def trained(env):
    """A model that has met `env`. It serves the device with the highest input of an age above 0."""
    model = PPO("MlpPolicy", env, n_steps=64, policy_kwargs={"net_arch": []}, seed=0, device="cpu")
    head = model.learn(64).policy.action_net
    with torch.no_grad():
        head.weight.zero_(), head.bias.zero_()
        for device in range(len(head.bias) - 1):
            head.weight[1 + device, 4 * device] = 1
    return model


def score(system, policy, **how):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the simulation is too short")
        return planners.simulate(system, policy, decisions=640, **how).average_taoi


@both
@pytest.mark.slow
def test_predict_scores_as_its_model_and_as_its_environment_says(system):
    model = trained(env := for_learning(make(system)))

    def function(seen):
        return model.predict(seen, deterministic=True)[0]

    expected = score(system, function, scaled=True)
    assert score(system, model) == score(system, model.predict) == expected
    assert score(system, function, transform=env) == expected


@both
@pytest.mark.parametrize("wrap", [lambda env: env, for_learning])
def test_lost_statistics_are_refused_and_given_ones_apply(system, wrap, tmp_path):
    model = trained(env := VecNormalize(DummyVecEnv([lambda: wrap(make(system))])))
    model.save(tmp_path / "model.zip"), env.save(tmp_path / "statistics")
    loaded = PPO.load(tmp_path / "model.zip", device="cpu")
    with pytest.raises(InputError, match="trained on inputs such as"):
        score(system, loaded)
    restored = VecNormalize.load(tmp_path / "statistics", env.venv)
    assert score(system, loaded, transform=restored) == score(system, model)


@both
@pytest.mark.slow
def test_each_wrapper_of_a_vec_env_applies_once(system):
    model = trained(env := VecNormalize(to_sb3(for_learning(make(system, gym.make_vec)))))
    assert score(system, model, transform=VecMonitor(env)) == score(system, model)
    assert score(system, model, transform=env.venv) == score(system, model)
    assert score(system, model) != score(system, model.policy)


@both
def test_a_transform_that_contradicts_the_model_is_refused(system):
    raw, scaled = trained(make(system)), trained(for_learning(make(system)))
    for model, how in ((scaled, {"transform": make(system)}), (raw, {"scaled": True})):
        with pytest.raises(InputError, match="leave scaled and transform out"):
            score(system, model, **how)


def test_a_fleets_transform_says_which_observations_it_gets():
    model = trained(for_learning(make(fleet := SYSTEMS["fleet"])))
    with pytest.warns(UserWarning, match="Give scaled=True"):
        assert score(fleet, model, transform=lambda seen: seen) == score(fleet, model)


@both
def test_a_state_that_cannot_be_given_back_is_refused(system):
    with pytest.raises(InputError, match="cannot be given back"):
        score(system, lambda seen, hidden=None: (1, np.ones(2)))


@both
@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
def test_for_learning_keeps_a_reward_wrapper(system, maker):
    wrappers, action = (gym.wrappers, 1) if maker is gym.make else (gym.wrappers.vector, [1])

    def run_policy(change):
        env = for_learning(wrappers.TransformReward(make(system, maker), change))
        env.reset(seed=0)
        steps = [env.step(action) for _ in range(40)]
        return np.ravel([step[1] for step in steps]), np.ravel([step[4]["cost"] for step in steps])

    changes = lambda r: r, lambda r: -(r**2), lambda r: r / 50
    (plain, costs), (squared, _), (scaled, _) = map(run_policy, changes)
    assert scaled == pytest.approx(plain) and 0.2 < squared.std() / plain.std() < 5
    # Every step lasts two slots, so the sign of a reward compares a cost with the mean so far.
    weights = np.tril(0.99 ** -np.subtract.outer(np.arange(40), np.arange(40)).T)
    for rewards, given in ((plain, costs), (squared, costs**2)):
        excess = given - weights @ given / weights.sum(axis=1)
        assert (np.sign(rewards) == -np.sign(excess))[abs(excess) > 1e-6].all()
    assert not np.allclose(plain, squared, rtol=0.1)


@pytest.mark.parametrize("as_system", [lambda device: device, lambda device: Fleet([device])])
def test_outages_that_a_simulation_may_miss_leave_no_interval(as_system):
    system = as_system(Scenario(link_fail=2e-7, link_recover=5e-4, max_age=30_000))
    name = "oldest" if isinstance(system, Fleet) else None
    policy = planners.fleet_policy(system, name) if name else planners.always_transmit(system)
    for seed in range(4):
        with pytest.warns(UserWarning, match="too short for an interval.*(outages|one wait)"):
            run = planners.simulate(system, policy, decisions=1_000_000, seed=seed)
        assert run.interval is None and "far too low" in run.no_interval


@both
def test_a_binding_cap_is_told(system):
    with pytest.warns(planners.CapWarning, match="at the cap"):
        planners.simulate(system.replace(max_age=6), lambda _: 1, decisions=20_000)


@both
@pytest.mark.parametrize("wrap", [lambda env: env, for_learning])
def test_an_environment_is_rebuilt_from_its_json_spec(system, wrap, photos):
    for keywords in ({}, {"target_prob": 0.3}, {"images": str(photos)}):
        env = wrap(make(system, **keywords))
        twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert twin.unwrapped.scenario == env.unwrapped.scenario
        np.testing.assert_equal(*([e.reset(seed=1), e.step(1)] for e in (env, twin)))


def test_other_ways_to_name_a_fleet_are_rebuilt_too():
    fleet = SYSTEMS["fleet"]
    for keywords in ({"fleet": fleet}, {"devices": list(fleet.devices)}):
        spec = gym.make("TAoIFleet-v0", **keywords).spec.to_json()
        assert gym.make(EnvSpec.from_json(spec)).unwrapped.fleet == fleet


@pytest.mark.parametrize(
    ("system", "wrap"),
    [*((system, lambda env: env) for system in SYSTEMS.values())]
    + [(DEVICE, functools.partial(for_learning, repeat=True))],
)
def test_reset_and_step_give_the_same_info(system, wrap):
    """As recorders such as Minari's need."""
    env = wrap(make(system))
    first, later = (
        {key: (np.shape(value), np.asarray(value).dtype) for key, value in result[-1].items()}
        for result in (env.reset(seed=0), env.step(1))
    )
    assert first == later


def test_the_action_mask_suits_sampling():
    env = make(SYSTEMS["fleet"].replace(channels=2))
    env.reset(seed=0)
    mask = env.step(1)[4]["action_mask"]
    assert {env.action_space.sample(mask=mask) for _ in range(50)} == {0, 2}
    envs = make(SYSTEMS["fleet"], gym.make_vec, num_envs=3)
    assert envs.action_space.sample(mask=tuple(envs.reset()[1]["action_mask"])).shape == (3,)


@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("name", "of"), [("TAoIMonitor-v0", "bursty"), ("TAoIFleet-v0", "pair")])
def test_a_scenario_may_be_a_name_or_a_file(name, of, maker, tmp_path):
    system, path = taoi_lab.load_scenario(of), tmp_path / "own.toml"
    path.write_text("[[devices]]\n" * (of == "pair") + "packets = 3")
    space = make(system, maker).observation_space
    assert maker(name, scenario=of).observation_space == space
    assert maker(name, scenario=path).reset()[0].ravel()[0] == 3
    with pytest.raises(InputError, match="did you mean"):
        maker(name, scenario=of[:-1])
    with pytest.raises(InputError, match="not a fleet|must be a taoi_gym.Fleet"):
        maker(name, scenario="pair" if of == "bursty" else "bursty")


@both
@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
def test_a_new_scenario_applies_from_the_next_step(system, maker):
    action, sure = 1 if maker is gym.make else [1], system.replace(target_prob=1, packet_success=1)
    env, fresh = (for_learning(make(each, maker)) for each in (system, sure))
    env.reset(seed=0), env.step(action)
    env.scenario = sure
    ages = [env.unwrapped.step(action)[0].ravel()[0] for _ in range(20)]
    assert env.unwrapped.scenario == sure and set(ages[1:]) == {2}
    with pytest.raises(InputError, match="observation space"):
        env.scenario = sure.replace(max_age=99)
    np.testing.assert_equal(*([e.reset(seed=1), e.step(action)] for e in (env, fresh)))


def test_a_transmission_under_way_ends_as_it_was_drawn():
    sure = Scenario(target_prob=1, packet_success=1, false_negative=0)
    fleet = Fleet([sure.replace(packets=n) for n in (5, 2)], channels=2)
    envs = to_sb3(make(fleet, gym.make_vec))
    envs.reset(), envs.step(np.array([0])), envs.step(np.array([1]))
    envs.set_attr("fleet", fleet.replace(packet_success=0.001))
    ages = [envs.step(np.array([0]))[0][0, 0] for _ in range(5)]
    assert ages == [7, 8, 9, 10, 5]


@both
def test_a_comparison_is_one_public_type(system):
    found = taoi_lab.compare(system, {"mine": lambda seen: 1}, decisions=999)
    assert type(found) is taoi_lab.Comparison and "too short" in found._repr_html_()
    assert json.dumps(found.rows()) and found.entries[0].gap == 0
