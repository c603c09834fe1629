"""Score candidate policies on the fitted frames, or else on frames drawn from the model."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from planners.simulation import Simulation
from planners.simulator import run_policy
from taoi_gym import Recording, Scenario
from taoi_gym.compiling import compiled
from taoi_gym.keywords import Setup
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.step import next_frame
from taoi_gym.sampling.tables import StepTables
from taoi_gym.scenario import MAX_AGE, most_ages, rough_cycle, without_memory
from taoi_lab.device.machine import Machine

Choice = TypeVar("Choice")

#: The slots of a rollout, and the successes that a sample of the model should hold.
_LEAST_SLOTS, _MOST_SLOTS, _CYCLES = 200_000, 3_000_000, 1000
#: A short log is repeated, each time less up to this many of its first slots. That averages over
#: the phase of a timer.
_TRIM = 200
#: A later choice must lower the cost by this share.
_GAIN = 0.002


@compiled
def _draw_frames(tables: StepTables, memory: Memory | None, uniforms: np.ndarray) -> np.ndarray:
    frames, frame = np.zeros(len(uniforms), np.int64), 0
    for slot in range(len(uniforms)):
        frame = int(np.int64(next_frame(tables, memory, frame, min(slot, 1), slot, uniforms[slot])))
        frames[slot] = frame
    return frames


def _sample(scenario: Scenario, rng: np.random.Generator) -> Recording:
    tables = Setup(scenario).tables()
    slots = int(np.clip(_CYCLES * rough_cycle(scenario), _LEAST_SLOTS, _MOST_SLOTS))
    frames = _draw_frames(tables, tables.memory, rng.random(slots))
    return Recording(targets=tables.frames.targets[frames], signals=tables.frames.signals[frames])


class Rollouts:
    """Every candidate meets the same frames. The link is drawn from the model."""

    def __init__(self, scenario: Scenario, fitted: Recording | None) -> None:
        rng, self.on_log = np.random.default_rng(0), fitted is not None
        rows = fitted or _sample(scenario, rng)
        visits = np.count_nonzero(np.diff(rows.targets, prepend=False) & rows.targets)
        #: The order of the relative error of a cost on these frames.
        self.noise = 1 / math.sqrt(max(int(visits), 1))
        copies = max(_LEAST_SLOTS // rows.slots, 1)
        starts = rng.integers(min(_TRIM, rows.slots // 20) + 1, size=copies)
        order = np.concatenate([np.arange(start, rows.slots) for start in starts])
        order = np.resize(order, max(len(order), 2 * scenario.packets + 2000))
        # A cap would make long waits look cheap.
        plain = without_memory(scenario)
        self._setup = Setup(
            plain.replace(max_age=min(most_ages(plain), MAX_AGE)),
            recording=Recording(targets=rows.targets[order], signals=rows.signals[order]),
        )

    def run(self, machine: Machine) -> Simulation:
        return run_policy(self._setup, machine, 32, 0)[0]

    def best(
        self,
        choices: Iterable[Choice],
        machine: Callable[[Choice], Machine],
        risk: Callable[[Choice], float] = lambda _: 0,
    ) -> Choice:
        """The first choice stands unless another is better. A choice with a `risk` must win by so
        many times `noise`, since a few visits can make it look good by luck."""
        best, *others = dict.fromkeys(choices)

        def score(choice: Choice) -> float:
            return math.log(self.run(machine(choice)).average_cost) + risk(choice) * self.noise

        lowest = score(best) if others else 0
        for choice in others:
            if (found := score(choice)) < lowest - _GAIN:
                best, lowest = choice, found
        return best
