"""Draw docs/img/monitor.gif: the optimal policy, with the shipped LeNet looking for a rocket.

    pip install scikit-image && python benchmarks/animation.py

The frames are cut from two of scikit-image's sample photographs, which are free to publish: a
rocket by SpaceX (public domain), and a cat by Stefan van der Walt (CC0).
"""

import tempfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image
from skimage import data

import planners

CUTS, SKIPPED, SHOWN, MILLISECONDS = 60, 12, 24, 700


def cut_frames(root: Path) -> None:
    rng = np.random.default_rng(0)
    for name, photo in {"target": data.rocket(), "cat": data.chelsea()}.items():
        (root / name).mkdir()
        room = np.array(photo.shape[:2])
        for index in range(CUTS):
            side = int(room.min() * rng.uniform(0.6, 1))
            top, left = ((room - side) * rng.uniform(0.2, 0.8, 2)).astype(int)
            Image.fromarray(photo[top : top + side, left : left + side]).save(
                root / name / f"{index}.png"
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        cut_frames(Path(root))
        env: Any = gym.make(
            "TAoIMonitor-v0",
            images=root,
            cutoff=0.3,
            target_prob=0.3,
            packet_success=0.95,
            render_mode="rgb_array",
        )
    policy, (seen, _), frames = planners.solve(env.unwrapped.scenario).policy, env.reset(seed=0), []
    for step in range(SKIPPED + SHOWN):
        seen, *_ = env.step(policy.predict(seen)[0])
        if step >= SKIPPED:
            frames.append(Image.fromarray(env.render()))
    path = Path(__file__).parent.parent / "docs/img/monitor.gif"
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=MILLISECONDS, loop=0)
    print(env.unwrapped.scenario)


if __name__ == "__main__":
    main()
