"""The two networks of Hadjiabadi 2018, Tables 1 and 2, and one step of the game between them."""

from typing import Any

import torch
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits

from neurogen_sim.generators.dcgan.painter import LATENT

_SLOPE = 0.01
_DENSE_LAYERS = 6
_RATE_FACTORS = (1 / 6, 2.5, 1 / 3)  # the generator's dense layers, its others, the discriminator
_SUREST_LOGIT = 20.0  # beyond it the discriminator's gradient would underflow


def generator_network() -> nn.Sequential:
    """Table 1: 4,351,217 parameters. `painter.paint` is the same in NumPy."""
    layers: list[nn.Module] = []
    for inputs, outputs in ((LATENT, 1024), (1024, 4096)):
        layers += [nn.Linear(inputs, outputs), nn.ReLU(), nn.BatchNorm1d(outputs)]
    layers.append(nn.Unflatten(1, (64, 8, 8)))
    for inputs, outputs in ((64, 32), (32, 16), (16, 8)):
        layers += [_doubling(inputs, outputs), nn.ReLU(), nn.BatchNorm2d(outputs)]
    last = nn.ConvTranspose2d(8, 1, 3, 1, 1)
    assert last.bias is not None
    nn.init.zeros_(last.bias)
    return nn.Sequential(*layers, last, nn.Tanh())


def discriminator_network() -> nn.Sequential:
    """Table 2: 1,250,241 parameters. Pooling before the rectifier gives the same for less work."""
    return nn.Sequential(
        nn.Conv2d(1, 32, 5),
        nn.MaxPool2d(2),
        nn.LeakyReLU(_SLOPE),
        nn.Conv2d(32, 64, 5),
        nn.MaxPool2d(2),
        nn.LeakyReLU(_SLOPE),
        nn.Conv2d(64, 64, 6),
        nn.MaxPool2d(2),
        nn.Flatten(),
        nn.Linear(1024, 1024),
        nn.LeakyReLU(_SLOPE),
        nn.Linear(1024, 1),
    )


def parameter_groups(
    generator: nn.Sequential, discriminator: nn.Module, learning_rate: float
) -> list[dict[str, Any]]:
    """Adam's groups. At one rate for all, the same strokes recur in many generated images."""
    parts = generator[:_DENSE_LAYERS], generator[_DENSE_LAYERS:], discriminator
    return [
        {"params": list(part.parameters()), "lr": learning_rate * factor}
        for part, factor in zip(parts, _RATE_FACTORS, strict=True)
    ]


def add_gradients(
    discriminator: nn.Module, real: torch.Tensor, fake: torch.Tensor, flipped: torch.Tensor
) -> tuple[float, float]:
    """Add each network's gradient of its own loss; return the losses, the discriminator's first.

    `flipped` (2, n) marks the real and the fake images whose labels the discriminator gets wrong.
    It judges each image alone, so at a fake image the two losses' gradients differ by a factor,
    and one pass through the discriminator serves both networks.
    """
    shown = fake.detach().requires_grad_()
    logits = torch.stack([discriminator(real), discriminator(shown)]).squeeze(-1).float()
    labels = torch.stack([~flipped[0], flipped[1]]).float()
    held = logits.detach().clamp(-_SUREST_LOGIT, _SUREST_LOGIT)
    slopes = torch.where(labels > 0, -torch.sigmoid(-held), torch.sigmoid(held))
    logits.backward(slopes / len(real))
    assert shown.grad is not None
    fake.backward(shown.grad * (-torch.sigmoid(-held[1]) / slopes[1]).view(-1, 1, 1, 1))
    return (
        2 * binary_cross_entropy_with_logits(held, labels).item(),
        binary_cross_entropy_with_logits(held[1], torch.ones_like(held[1])).item(),
    )


@torch.no_grad()
def _doubling(inputs: int, outputs: int) -> nn.ConvTranspose2d:
    """A layer that starts close to bilinear enlargement; a random one paints checkerboards."""
    layer = nn.ConvTranspose2d(inputs, outputs, 4, 2, 1)
    tent = torch.tensor([0.25, 0.75, 0.75, 0.25])
    mixing = torch.randn(inputs, outputs, 1, 1) * layer.weight.std()
    layer.weight.mul_(0.25).add_(2 * mixing * torch.outer(tent, tent))
    return layer
