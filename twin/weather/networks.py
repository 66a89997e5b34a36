"""Two neural forecasters from the literature: Cui et al.'s LSTM, and Sajid and Hu's 1D-CNN.

Each is trained on sliding windows of one station's standardised daily heat. It then forecasts step
by step, and reads its own forecasts as if they had happened. docs/weather.md describes both.
"""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.lib.stride_tricks import sliding_window_view

from twin.weather.history import check_years

BATCH_SIZE = 32
LSTM_LEARNING_RATE = 1e-3
CNN_LEARNING_RATE = 1e-4
CNN_HIDDEN_UNITS = 100


class _LstmNet(eqx.Module):
    """A network from one calendar day's heat in earlier years to that day's in the next."""

    cells: list[eqx.nn.LSTMCell]
    output: eqx.nn.Linear

    def __init__(self, width: int, key: jax.Array) -> None:
        first_key, second_key, output_key = jax.random.split(key, 3)
        self.cells = [
            eqx.nn.LSTMCell(1, width, key=first_key),
            eqx.nn.LSTMCell(width, width, key=second_key),
        ]
        self.output = eqx.nn.Linear(width, 1, key=output_key)

    def __call__(self, earlier_years: jax.Array) -> jax.Array:
        sequence = earlier_years[:, None]
        for cell in self.cells:
            sequence = _hidden_states(cell, sequence)
        return self.output(sequence[-1])[0]


def _hidden_states(cell: eqx.nn.LSTMCell, sequence: jax.Array) -> jax.Array:
    """Run one layer over a sequence, and give its hidden state after each step."""

    def step(state: Any, value: jax.Array) -> tuple[Any, jax.Array]:
        hidden, memory = cell(value, state)
        return (hidden, memory), hidden

    zeros = jnp.zeros(cell.hidden_size)
    _, hidden_states = jax.lax.scan(step, (zeros, zeros), sequence)
    return hidden_states


class _CnnNet(eqx.Module):
    """A convolution over pairs of days, max pooling in twos, and one hidden layer."""

    convolution: eqx.nn.Linear
    hidden: eqx.nn.Linear
    output: eqx.nn.Linear

    def __init__(self, past_days: int, ahead_days: int, filters: int, key: jax.Array) -> None:
        convolution_key, hidden_key, output_key = jax.random.split(key, 3)
        pooled_size = (past_days - 1) // 2 * filters
        self.convolution = eqx.nn.Linear(2, filters, key=convolution_key)
        self.hidden = eqx.nn.Linear(pooled_size, CNN_HIDDEN_UNITS, key=hidden_key)
        self.output = eqx.nn.Linear(CNN_HIDDEN_UNITS, ahead_days, key=output_key)

    def __call__(self, days: jax.Array) -> jax.Array:
        day_pairs = jnp.stack([days[:-1], days[1:]], axis=1)
        features = jax.nn.relu(jax.vmap(self.convolution)(day_pairs))
        even_length = len(features) // 2 * 2
        pooled = features[:even_length].reshape(-1, 2, features.shape[1]).max(axis=1)
        return self.output(jax.nn.relu(self.hidden(pooled.ravel())))


@dataclass(frozen=True)
class Lstm:
    """A forecaster of two layers, which read one calendar day's heat in the years before."""

    lag_years: int = 8  # how many earlier years are read
    width: int = 32  # hidden units in each layer
    epochs: int = 80

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        """Forecast daily GDU (year, 365) for `years` years, from past GDU (year, 365)."""
        check_years(heat, at_least=3, forecaster="lstm")
        centre = heat.mean()
        spread = max(heat.std(), 1e-9)
        series = (heat - centre) / spread

        lag = min(self.lag_years, len(heat) - 2)
        windows = sliding_window_view(series, lag + 1, axis=0).reshape(-1, lag + 1)
        net = _LstmNet(self.width, jax.random.key(rng.integers(2**31)))
        net = _train(net, windows[:, :-1], windows[:, -1], self.epochs, LSTM_LEARNING_RATE, rng)

        for _ in range(years):  # a forecast year stands in for the real one in the next
            next_year = jax.vmap(net)(jnp.asarray(series[-lag:].T))
            series = np.vstack([series, next_year])
        return series[-years:] * spread + centre


@dataclass(frozen=True)
class Cnn:
    """A forecaster that reads the last two years and writes the next year and a half."""

    filters: int = 128  # of the convolution
    epochs: int = 10
    past_days: int = 730  # the length of the network's input
    ahead_days: int = 547  # the length of its output

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        """Forecast daily GDU (year, 365) for `years` years, from past GDU (year, 365)."""
        window_days = self.past_days + self.ahead_days
        check_years(heat, at_least=window_days // 365 + 2, forecaster="cnn")
        centre = heat.mean()
        spread = max(heat.std(), 1e-9)
        series = (heat.ravel() - centre) / spread

        windows = sliding_window_view(series, window_days)
        inputs = windows[:, : self.past_days]
        targets = windows[:, self.past_days :]
        key = jax.random.key(rng.integers(2**31))
        net = _CnnNet(self.past_days, self.ahead_days, self.filters, key)
        net = _train(net, inputs, targets, self.epochs, CNN_LEARNING_RATE, rng)

        end = heat.size + 365 * years
        while len(series) < end:
            series = np.append(series, net(jnp.asarray(series[-self.past_days :])))
        return series[heat.size : end].reshape(years, 365) * spread + centre


def _train(
    net: Any,
    inputs: np.ndarray,
    targets: np.ndarray,
    epochs: int,
    learning_rate: float,
    rng: np.random.Generator,
) -> Any:
    """Minimise the mean squared error by Adam, in shuffled batches that are all full."""
    optimiser = optax.adam(learning_rate)
    state = optimiser.init(eqx.filter(net, eqx.is_array))

    def loss(net: Any, batch_inputs: Any, batch_targets: Any) -> jax.Array:
        return jnp.mean((jax.vmap(net)(batch_inputs) - batch_targets) ** 2)

    @eqx.filter_jit
    def step(net: Any, state: Any, batch_inputs: Any, batch_targets: Any) -> tuple[Any, Any]:
        gradient = eqx.filter_grad(loss)(net, batch_inputs, batch_targets)
        updates, state = optimiser.update(gradient, state)
        return eqx.apply_updates(net, updates), state

    used_count = len(inputs) // BATCH_SIZE * BATCH_SIZE
    for _ in range(epochs):
        batches = rng.permutation(len(inputs))[:used_count].reshape(-1, BATCH_SIZE)
        for batch in batches:
            net, state = step(net, state, inputs[batch], targets[batch])
    return net
