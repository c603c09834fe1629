"""What the shared network sees of a device, and the policy that it gives on any fleet.

All is relative to the fleet's own time scale, so that it means the same in a larger fleet.
"""

import numpy as np

from planners.fleet.schedules import Ranking
from taoi_gym import Fleet
from taoi_gym.files.storage import Arrays
from taoi_gym.fleets.fleet import age_factors, kind_of
from taoi_gym.fleets.observations import attempt, lay_out, round_time

#: The network tells ages apart up to this multiple of the time scale.
_OLDEST = 16
#: A probability counts as at least this.
_LEAST = 1e-3
#: Logits are the network's outputs times this. A priority starts as this times the log of the age,
#: which also keeps a very old device from being passed over for good.
GAIN = 2.0


class Inputs:
    """`rows` has the network's input for each place of `layout`. Its first column is the age's."""

    def __init__(self, fleet: Fleet) -> None:
        joints = [
            k.signal_probabilities * [[1 - k.target_prob], [k.target_prob]] for k in fleet.kinds
        ]
        posteriors = [joint[1] / np.maximum(joint.sum(axis=0), 1e-300) for joint in joints]
        # The posterior that a frame with the target usually has.
        usual = [
            p @ k.signal_probabilities[1] for p, k in zip(posteriors, fleet.kinds, strict=True)
        ]
        attempts = [attempt(kind) for kind in fleet.kinds]
        self.scale = round_time(fleet, usual) + max(1 / kind.target_prob for kind in fleet.kinds)
        mean_slots = np.array([slots[1] for slots, _ in attempts])[kind_of(fleet)].mean()
        self.tables = []
        for kind, posterior, typical, (slots, arrives), factor in zip(
            fleet.kinds, posteriors, usual, attempts, age_factors(fleet), strict=True
        ):
            scale = self.scale / factor  # a heavier device looks older
            ages = np.arange(kind.packets, min(kind.max_age, kind.packets + _OLDEST * scale) + 1)
            columns = (
                np.log(2 * ages / scale)[:, None, None],
                np.log(
                    np.maximum(arrives[:, None] * posterior / (arrives.max() * typical), _LEAST)
                ),
                np.log(max(arrives.max() * typical, _LEAST)) + 0.5,
                np.log(slots / mean_slots)[:, None],
                np.log(kind.target_prob / typical),
            )
            self.tables.append(np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32))
        self.layout = lay_out(fleet, [*map(len, self.tables)])
        self.rows = np.concatenate([table.reshape(-1, len(columns)) for table in self.tables])


def _forward(weights: Arrays, inputs: np.ndarray) -> np.ndarray:
    """As the actor of `network.SharedPolicy` does, without torch."""
    for layer in (0, 2, 4):
        inputs = (np.tanh(inputs) if layer else inputs) @ weights[f"{layer}.weight"].T
        inputs += weights[f"{layer}.bias"]
    return inputs


class Shared(Ranking):
    """The network's two outputs are a device's priority and its claim."""

    def __init__(self, fleet: Fleet, weights: Arrays) -> None:
        self.weights, tables = weights, Inputs(fleet).tables
        outputs = [_forward(weights, table) for table in tables]
        priorities = [GAIN * (o[..., 0] + t[..., 0]) for o, t in zip(outputs, tables, strict=True)]
        super().__init__(fleet, priorities, [GAIN * each[..., 1] for each in outputs])

    def for_fleet(self, fleet: Fleet) -> "Shared":
        """The same network on another fleet, such as a larger one."""
        return Shared(fleet, self.weights)
