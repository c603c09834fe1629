import gymnasium as gym
import numpy as np
import pytest
from fleets import reference_fleet
from stable_baselines3 import PPO
from support import REFERENCE, TINY
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import planners
from agents.learners import learn
from agents.settings import settings_for
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.keywords import Setup

PAIR, DOZEN, HUNDRED = (REFERENCE["fleets"][place] for place in (2, 5, 6))
SMALL = Fleet(
    [
        Scenario(packets=2),
        Scenario(packets=3, retries=1),
        Scenario(link_fail=0.1, link_recover=0.5),
    ],
    2,
)


OFF = {"steps": 1, "learning_rate": 1e-30}


def trained(case, **settings):
    fleet = reference_fleet(case)
    return learn(Setup(fleet), settings_for("ppo", fleet, **settings), 0)[0]


def average(case, policy):
    return planners.simulate(reference_fleet(case), policy).average_taoi


@pytest.mark.slow
def test_it_approaches_the_optimum_of_a_pair():
    learned, unlearned = (average(PAIR, trained(PAIR, **s)) for s in ({"steps": 500_000}, OFF))
    assert learned < 1.02 * PAIR["optimal"] < unlearned


@pytest.mark.slow
def test_it_approaches_the_index_policy_and_runs_on_a_larger_fleet():
    policy, unlearned = trained(DOZEN, steps=1_000_000), trained(DOZEN, **OFF)
    assert average(DOZEN, policy) < 1.04 * DOZEN["index_simulated"] < average(DOZEN, unlearned)
    assert average(HUNDRED, policy) < 1.06 * HUNDRED["index_simulated"]


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.slow
def test_the_saved_policy_is_that_of_the_saved_model(tmp_path):
    agent = agents.train("ppo", SMALL, out=tmp_path, **TINY)
    model, envs = (
        PPO.load(tmp_path / "model.zip"),
        gym.make_vec("TAoIFleetVector-v0", 64, fleet=SMALL),
    )
    seen, chosen = envs.reset(seed=0)[0], set()
    for _ in range(20):
        actions = agent.predict(seen)[0]
        assert actions.tolist() == model.predict(seen, deterministic=True)[0].tolist()
        seen, chosen = envs.step(actions)[0], chosen | set(actions)
    assert len(chosen) > 2 and agent.environment_steps == agent.steps == model.num_timesteps


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.slow
def test_a_resumed_run_ends_as_a_blind_unbroken_one(tmp_path, monkeypatch):
    def stop(step, *_):
        if step >= 1024:
            raise KeyboardInterrupt

    monkeypatch.setattr("agents.runs.loop._CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        agents.train("ppo", SMALL, out=tmp_path, progress=stop, **TINY)
    assert not agents.load(tmp_path).finished
    agent = agents.train("ppo", out=tmp_path, resume=True)
    assert agent.finished and agent.scenario == SMALL
    for name in ("agent", "index", "oldest-positive", "lower-bound"):
        events = EventAccumulator(str(tmp_path / "tensorboard" / name)).Reload()
        steps = [event.step for event in events.Scalars("1_score/average_taoi")]
        assert steps == list(range(512, 4097, 512))
    monkeypatch.delattr(planners.chains.iteration, "optimise")
    monkeypatch.delattr(planners.fleet.simulator, "sample")
    blind = learn(Setup(SMALL), settings_for("ppo", SMALL, **TINY), 0)[0]
    assert np.array_equal(blind.priorities, agent.priorities)


@pytest.mark.parametrize(
    ("algorithm", "size", "cause"), [("dqn", 2, "PPO"), ("ppo", 201, "smaller")]
)
def test_refusals_leave_no_run(algorithm, size, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        agents.train(algorithm, out=tmp_path / "run", devices=size)
    assert not (tmp_path / "run").exists()
