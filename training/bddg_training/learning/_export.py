"""From PyTorch modules to the NumPy networks of a policy file."""

from collections.abc import Iterable

from torch import nn

from bddg_agents.networks import Layer, Network


def to_network(modules: Iterable[nn.Module]) -> Network:
    """`modules` apply one after another, and hold only Linear, Tanh and ReLU layers."""
    network: Network = []
    for module in (inner for outer in modules for inner in outer.modules()):
        if isinstance(module, nn.Linear):
            weights, biases = (p.detach().numpy().copy() for p in (module.weight.T, module.bias))
            network.append(Layer(weights, biases, "none"))
        elif isinstance(module, nn.Tanh | nn.ReLU):
            network[-1] = network[-1]._replace(activation=type(module).__name__.lower())
    return network
