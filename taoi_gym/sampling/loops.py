"""The loops of `dynamics`, compiled on first use and cached on disk."""

from numba.extending import register_jitable

from taoi_gym.compiling import compiled
from taoi_gym.sampling import dynamics

# These allocate nothing, and counting references to the tables's arrays would double their time.
for _rule in (dynamics.draw_frame, dynamics.advance, dynamics.is_over):
    register_jitable(_nrt=False, forceinline=True)(_rule)

step_many = compiled(dynamics.step_many)
follow = compiled(dynamics.follow)
