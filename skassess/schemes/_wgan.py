"""A conditional Wasserstein GAN for one number, with a gradient penalty.

Every random number comes from the NumPy generator passed in, so torch's own is never touched.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from skassess._typing import FloatArray, IntArray

_HIDDEN = (64, 64)
_CRITIC_STEPS = 5
_PENALTY = 1.0
_LEARNING_RATE = 5e-3


def train(
    values: FloatArray,
    features: FloatArray,
    codes: IntArray,
    n_steps: int,
    batch_size: int,
    rng: np.random.Generator,
) -> Callable[[FloatArray], FloatArray]:
    """Learn the law of ``values`` (rows,), of variance about 1, given ``features[codes]``.

    Returns the function that generates one value for each row of m × k features.
    """
    import torch

    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, dtype=torch.float32, device="cpu")

    def new_network() -> list[torch.Tensor]:
        """Weights and biases by turns."""
        parameters = []
        for n_in, n_out in pairwise((1 + features.shape[1], *_HIDDEN, 1)):
            for shape in ((n_in, n_out), (n_out,)):
                parameters.append(tensor(rng.uniform(-1, 1, shape) / n_in**0.5).requires_grad_())
        return parameters

    def forward(network: list[torch.Tensor], x: torch.Tensor, given: torch.Tensor) -> torch.Tensor:
        layer = torch.cat([x, given], dim=1)
        for weights, bias in zip(network[:-2:2], network[1:-2:2], strict=True):
            layer = torch.addmm(bias, layer, weights).relu()
        return torch.addmm(network[-1], layer, network[-2])

    def fake(given: torch.Tensor) -> torch.Tensor:
        # The network adds to its noise, so training starts from normal errors.
        noise = tensor(rng.standard_normal((len(given), 1)))
        return noise + forward(generator, noise, given)

    def batch() -> tuple[torch.Tensor, torch.Tensor]:
        rows = rng.integers(len(values), size=batch_size)
        return tensor(values[rows, None]), tensor(features[codes[rows]])

    def critic_loss() -> torch.Tensor:
        real, given = batch()
        with torch.no_grad():
            made = fake(given)
        between = torch.lerp(real, made, tensor(rng.random((batch_size, 1)))).requires_grad_()
        (slope,) = torch.autograd.grad(
            forward(critic, between, given).sum(), between, create_graph=True
        )
        distance = forward(critic, real, given).mean() - forward(critic, made, given).mean()
        return _PENALTY * (slope.abs() - 1).relu().square().mean() - distance

    def generator_loss() -> torch.Tensor:
        given = batch()[1]
        return -forward(critic, fake(given), given).mean()

    def descend(optimizer: torch.optim.Optimizer, loss: torch.Tensor, rate: float) -> None:
        (group,) = optimizer.param_groups
        group["lr"] = rate
        optimizer.zero_grad()
        loss.backward(inputs=group["params"])
        optimizer.step()

    with torch.inference_mode(False), torch.enable_grad():
        generator, critic = new_network(), new_network()
        for_generator = torch.optim.Adam(generator, betas=(0.5, 0.9))
        for_critic = torch.optim.Adam(critic, betas=(0.5, 0.9))
        for step in range(n_steps):
            # The two networks circle each other unless their steps shrink.
            rate = _LEARNING_RATE * (1 - step / n_steps)
            for _ in range(_CRITIC_STEPS):
                descend(for_critic, critic_loss(), rate)
            descend(for_generator, generator_loss(), rate / 2)

    def generate(given: FloatArray) -> FloatArray:
        with torch.no_grad():
            return fake(tensor(given))[:, 0].numpy().astype(float)

    return generate
