"""taoi train-dqn"""

from taoi_lab.commands import training

Flags, run = training.flags_for("dqn"), training.run
