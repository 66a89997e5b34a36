"""The papers' neural forecasters: Cui et al.'s LSTM, and Sajid and Hu's 1D-CNN."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from twin.weather.history import check_years


class _LstmNet(eqx.Module):
    cells: list[eqx.nn.LSTMCell]
    output: eqx.nn.Linear

    def __init__(self, width: int, key: jax.Array) -> None:
        first, second, last = jax.random.split(key, 3)
        self.cells = [
            eqx.nn.LSTMCell(1, width, key=first),
            eqx.nn.LSTMCell(width, width, key=second),
        ]
        self.output = eqx.nn.Linear(width, 1, key=last)

    def __call__(self, earlier_years: jax.Array) -> jax.Array:
        sequence = earlier_years[:, None]
        for cell in self.cells:

            def step(state: Any, value: jax.Array, cell: Any = cell) -> tuple[Any, jax.Array]:
                state = cell(value, state)
                return state, state[0]

            zero = jnp.zeros(cell.hidden_size)
            _, sequence = jax.lax.scan(step, (zero, zero), sequence)
        return self.output(sequence[-1])[0]


class _CnnNet(eqx.Module):
    convolution: eqx.nn.Linear
    hidden: eqx.nn.Linear
    output: eqx.nn.Linear

    def __init__(self, past: int, ahead: int, filters: int, key: jax.Array) -> None:
        first, second, last = jax.random.split(key, 3)
        self.convolution = eqx.nn.Linear(2, filters, key=first)  # a kernel of two days
        self.hidden = eqx.nn.Linear((past - 1) // 2 * filters, 100, key=second)
        self.output = eqx.nn.Linear(100, ahead, key=last)

    def __call__(self, days: jax.Array) -> jax.Array:
        maps = jax.nn.relu(jax.vmap(self.convolution)(jnp.stack([days[:-1], days[1:]], axis=1)))
        pooled = maps[: len(maps) // 2 * 2].reshape(-1, 2, maps.shape[1]).max(axis=1)
        return self.output(jax.nn.relu(self.hidden(pooled.ravel())))


@dataclass(frozen=True)
class Lstm:
    """Two layers, which read one calendar day's heat in the years before."""

    lag_years: int = 8
    width: int = 32
    epochs: int = 80

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        check_years(heat, 3, "lstm")
        centre, spread = heat.mean(), max(heat.std(), 1e-9)
        series, lag = (heat - centre) / spread, min(self.lag_years, len(heat) - 2)
        windows = np.lib.stride_tricks.sliding_window_view(series, lag + 1, axis=0).reshape(
            -1, lag + 1
        )
        net = _LstmNet(self.width, jax.random.key(rng.integers(2**31)))
        net = _fit(net, windows[:, :-1], windows[:, -1], self.epochs, 1e-3, rng)
        for _ in range(years):  # a forecast year stands in for the real one in the next
            series = np.vstack([series, jax.vmap(net)(jnp.asarray(series[-lag:].T))])
        return series[-years:] * spread + centre


@dataclass(frozen=True)
class Cnn:
    """Reads the last two years and writes the next year and a half."""

    filters: int = 128
    epochs: int = 10
    past_days: int = 730
    ahead_days: int = 547

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        past, ahead = self.past_days, self.ahead_days
        check_years(heat, (past + ahead) // 365 + 2, "cnn")
        centre, spread = heat.mean(), max(heat.std(), 1e-9)
        series = (heat.ravel() - centre) / spread
        windows = np.lib.stride_tricks.sliding_window_view(series, past + ahead)
        net = _CnnNet(past, ahead, self.filters, jax.random.key(rng.integers(2**31)))
        net = _fit(net, windows[:, :past], windows[:, past:], self.epochs, 1e-4, rng)
        while len(series) < heat.size + 365 * years:
            series = np.append(series, net(jnp.asarray(series[-past:])))
        return series[heat.size :][: 365 * years].reshape(years, 365) * spread + centre


def _fit(
    net: Any,
    inputs: np.ndarray,
    targets: np.ndarray,
    epochs: int,
    rate: float,
    rng: np.random.Generator,
) -> Any:
    """Adam on the mean squared error, in batches of 32."""
    optimiser = optax.adam(rate)
    state = optimiser.init(eqx.filter(net, eqx.is_array))

    @eqx.filter_jit
    def step(net: Any, state: Any, x: Any, y: Any) -> tuple[Any, Any]:
        gradient = eqx.filter_grad(lambda net: jnp.mean((jax.vmap(net)(x) - y) ** 2))(net)
        updates, state = optimiser.update(gradient, state)
        return eqx.apply_updates(net, updates), state

    for _ in range(epochs):
        for batch in rng.permutation(len(inputs))[: len(inputs) // 32 * 32].reshape(-1, 32):
            net, state = step(net, state, inputs[batch], targets[batch])
    return net
