"""taoi train-ppo"""

from taoi_lab.commands import training

Flags, run = training.flags_for("ppo"), training.run
