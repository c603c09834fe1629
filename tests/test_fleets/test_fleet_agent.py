import numpy as np
import pytest
import torch
from fleets import reference_fleet
from support import REFERENCE, TINY
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import planners
from agents.fleet.ppo import FleetLearner
from agents.learners import learn
from agents.settings import settings_for
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.fleets.keywords import FleetSetup
from taoi_gym.fleets.observations import observe

PAIR, DOZEN, HUNDRED = (REFERENCE["fleets"][place] for place in (2, 5, 6))
SMALL = Fleet(
    [
        Scenario(packets=2),
        Scenario(packets=3, retries=1),
        Scenario(link_fail=0.1, link_recover=0.5),
    ],
    2,
)


def trained(case, steps):
    fleet = reference_fleet(case)
    return learn("ppo", FleetSetup(fleet), settings_for("ppo", fleet, steps=steps), 0)


def average(case, policy):
    return planners.simulate(reference_fleet(case), policy).average_taoi


def test_it_approaches_the_optimum_of_a_pair():
    assert average(PAIR, trained(PAIR, 500_000)) < 1.02 * PAIR["optimal"]


def test_it_approaches_the_index_policy_and_runs_on_a_larger_fleet():
    policy = trained(DOZEN, 700_000)
    assert average(DOZEN, policy) < 1.04 * DOZEN["index_simulated"]
    assert average(HUNDRED, policy) < 1.06 * HUNDRED["index_simulated"]


def test_the_saved_policy_is_the_networks_greedy_one():
    learner = FleetLearner(FleetSetup(SMALL), agents.PPOSettings(**TINY), 0)
    while learner.done < 1:
        learner.iterate()
    for parameter in learner.actor.parameters():
        parameter.data += 0.1 * torch.randn(parameter.shape, generator=torch.manual_seed(0))
    chances = learner._judge(torch.from_numpy(learner._observe()))[0]
    actions, _ = learner.policy().predict(observe(learner.states))
    assert actions.tolist() == chances.argmax(dim=1).tolist() and len(set(actions)) > 2


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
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
    monkeypatch.delattr(planners.fleet.simulation, "sample")
    blind = learn("ppo", FleetSetup(SMALL), settings_for("ppo", SMALL, **TINY), 0)
    assert np.array_equal(blind.priorities, agent.priorities)


@pytest.mark.parametrize(
    ("algorithm", "size", "cause"), [("dqn", 2, "PPO"), ("ppo", 201, "smaller")]
)
def test_refusals_leave_no_run(algorithm, size, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        agents.train(algorithm, out=tmp_path / "run", devices=size)
    assert not (tmp_path / "run").exists()
