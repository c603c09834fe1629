"""Torch modules and optimisers as plain arrays, so that saving them needs no pickle."""

import torch

from taoi_gym.files.storage import Arrays, prefixed, section


def module_arrays(module: torch.nn.Module) -> Arrays:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def load_module(module: torch.nn.Module, arrays: Arrays) -> None:
    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


def training_arrays(module: torch.nn.Module, optimizer: torch.optim.Optimizer) -> Arrays:
    moments = {
        f"{index}/{name}": value.cpu().numpy()
        for index, state in optimizer.state_dict()["state"].items()
        for name, value in state.items()
    }
    return prefixed("module", module_arrays(module)) | prefixed("optimizer", moments)


def load_training(
    module: torch.nn.Module, optimizer: torch.optim.Optimizer, arrays: Arrays
) -> None:
    load_module(module, section("module", arrays))
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in section("optimizer", arrays).items():
        index, name = key.split("/")
        state.setdefault(int(index), {})[name] = torch.tensor(array)
    optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
    for parameter, moments in optimizer.state.items():
        for name, value in moments.items():
            if value.shape == parameter.shape:  # fused optimisers need the parameter's layout
                moments[name] = torch.empty_like(parameter).copy_(value)
