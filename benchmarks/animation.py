"""Draw docs/img/monitor.gif: the optimal policy on CIFAR-10's test images.

python benchmarks/animation.py ROOT
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
from PIL import Image

import planners

SKIPPED, SHOWN, MILLISECONDS = 12, 28, 600


def main() -> None:
    env: Any = gym.make(
        "TAoIMonitor-v0",
        images=sys.argv[1],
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


if __name__ == "__main__":
    main()
