"""Adam, through torch's function for it. Its class would import torch's compiler, which takes a
quarter as long as a whole training."""

import torch
from torch import nn
from torch.optim.adam import adam

from taoi_gym.files.storage import Arrays

#: Torch's defaults.
_BETAS, _EPSILON = (0.9, 0.999), 1e-8


class Adam:
    def __init__(self, model: nn.Module) -> None:
        self._parameters: list[torch.Tensor] = [*model.parameters()]
        self._means, self._squares = ([*map(torch.zeros_like, self._parameters)] for _ in range(2))
        self._steps = [torch.zeros(()) for _ in self._parameters]

    def step(self, loss: torch.Tensor, rate: float) -> None:
        gradients = [*torch.autograd.grad(loss, self._parameters)]
        moments = self._means, self._squares, [], self._steps  # type: ignore[var-annotated]
        with torch.no_grad():
            adam(
                self._parameters, gradients, *moments, fused=True, lr=rate, beta1=_BETAS[0],
                beta2=_BETAS[1], eps=_EPSILON, weight_decay=0, amsgrad=False, maximize=False,
            )  # fmt: skip

    def arrays(self) -> Arrays:
        """Its state under torch's own names. To restore it, fill these."""
        named = {"exp_avg": self._means, "exp_avg_sq": self._squares, "step": self._steps}
        return {
            f"{i}/{name}": t.numpy() for name, all_ in named.items() for i, t in enumerate(all_)
        }
