"""What works on CartPole works here."""

import gymnasium as gym
import numpy as np
import pytest

from taoi_gym import InputError, Scenario, for_learning

ID = "TAoIMonitor-v0"
SURE = {"target_prob": 1, "packet_success": 1}


@pytest.mark.filterwarnings("ignore")  # torchrl's own
@pytest.mark.parametrize("options", [{}, {"categorical_action_encoding": True}, {"frame_skip": 2}])
def test_torchrl(options):
    from torchrl.envs import GymEnv
    from torchrl.envs.utils import check_env_specs

    env = GymEnv(ID, packets=3, **options)
    check_env_specs(env)
    steps = env.rollout(20)
    assert steps["observation"][0, 0] == 3 and (steps["next", "reward"] <= -3).all()


@pytest.mark.parametrize(
    "make",
    [
        Scenario,
        Scenario().replace,
        lambda **k: gym.make(ID, **k),
        lambda **k: gym.make_vec(ID, **k),
    ],
)
def test_an_unknown_keyword_is_both_kinds_of_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'q'.*'target_prob'") as error:
        make(q=0.5)
    assert isinstance(error.value, InputError)


def test_a_vector_of_booleans():
    envs = gym.make_vec(ID, 2)
    envs.reset(seed=0)
    assert envs.step(np.array([True, False]))[4]["slots"].tolist() == [4, 1]


@pytest.mark.parametrize("steps", [1, 3])
def test_max_episode_steps_as_with_separate_environments(steps):
    runs = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec(ID, 2, mode, max_episode_steps=steps, horizon=8, **SURE)
        envs.reset(seed=0)
        played = [envs.step(np.array([0, 1])) for _ in range(12)]
        runs.append([(s[0][:, 0].tolist(), s[1].tolist(), s[3].tolist()) for s in played])
    assert runs[0] == runs[1] and runs[0][steps - 1][2][0]


@pytest.mark.parametrize("make, action", [(gym.make, 1), (gym.make_vec, [1])])
def test_a_new_scenario_applies_whole_or_not_at_all(make, action):
    new = Scenario(packets=7, energy_price=1, **SURE)
    changed, fresh = (for_learning(make(ID, scenario=s)) for s in (Scenario(), new))
    changed.reset(seed=0), changed.step(action)
    changed.unwrapped.scenario = new
    assert changed.step(action)[4]["slots"] == 7 and changed.scenario == new
    for wrong in (new.replace(max_age=99), new.replace(link_fail=0, link_recover=1), 3, None):
        with pytest.raises(InputError, match="observation space|must be a taoi_gym.Scenario"):
            changed.scenario = wrong
    runs = [[env.reset(seed=1), *(env.step(action) for _ in range(9))] for env in (changed, fresh)]
    np.testing.assert_equal(*runs)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_unknown_reset_options_are_refused(make):
    env = make(ID)
    env.reset(options={})
    with pytest.raises(InputError, match="no option 'age'"):
        env.reset(options={"age": 50})
