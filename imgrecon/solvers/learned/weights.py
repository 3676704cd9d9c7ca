"""The trained numbers, laid out for the kernels. `training/prior/network.py` defines them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from imgrecon.transforms import aligned_zeros, round_up
from imgrecon_kernels.network import GROUP, NODES, SPAN, WIDEST

OPPONENT_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""The network works in these. A grey picture has only the first."""
_WIDEST_GROUP = 32  # with AVX-512


class Stage(NamedTuple):
    strengths: NDArray
    """Of the residual's two regularised inverses, over α."""
    biases: NDArray
    """(layer, channel, level of noise)."""
    thresholds: NDArray
    """Of the gate, as (channel, level of noise)."""
    first: NDArray
    inner: NDArray
    outer: NDArray
    last: NDArray
    """These four are as `imgrecon_kernels.network.layer` takes them."""
    shares: NDArray
    """Of the two inverses in the correction."""


@cache
def stages(channels: int) -> list[Stage]:
    """For one channel or three."""
    numbers, colours = fitted.load("prior"), OPPONENT_COLOURS if channels == 3 else np.eye(3, 1)
    count, width = numbers["inner"].shape[:2]
    assert width % _WIDEST_GROUP == 0, "the kernels would write past a feature map's end"
    assert width <= WIDEST, "the kernels would write past their scratch's end"
    first = np.einsum("somakyx,ac->somckyx", numbers["first"], colours)
    last = np.einsum("sakiyx,ac->sckiyx", numbers["last"], colours)
    return [
        Stage(
            np.exp(numbers["strengths"][n]),
            numbers["biases"][n, int(channels == 3)],
            np.exp(numbers["thresholds"][n, int(channels == 3)]),
            _grouped(first[n].reshape(width, -1, 3, 3)),
            _grouped(numbers["inner"][n]),
            _grouped(numbers["outer"][n]),
            _grouped(last[n].reshape(-1, width, 3, 3)),
            numbers["shares"][n],
        )
        for n in range(count)
    ]


def _grouped(weights: NDArray) -> NDArray:
    """From (output, input, 3, 3), with zeros for the outputs that fill up the last group."""
    outputs, inputs = weights.shape[:2]
    whole = np.pad(weights, [(0, round_up(outputs, GROUP) - outputs), (0, 0), (0, 0), (0, 0)])
    # Winograd's G: the taps as a polynomial at each node, over the node's distances to the others.
    distances = (np.subtract.outer(NODES, NODES) + np.eye(len(NODES))).prod(axis=1)
    at_nodes = np.vstack([np.vander(NODES, 3, increasing=True) / distances[:, None], [0, 0, 1]])
    out = aligned_zeros((len(whole) // GROUP, SPAN, SPAN, inputs, GROUP), np.dtype(np.float32))
    grouped = whole.reshape(-1, GROUP, inputs, 3, 3)
    out[...] = np.einsum("goiyx,uy,vx->guvio", grouped, at_nodes, at_nodes, optimize=True)
    return out
