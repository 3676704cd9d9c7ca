"""Splitting methods for monotone inclusions and block problems, as iterations and as flows.

State a problem, choose a method, and hand it to `iterate` or `integrate`. Here: the point of
least norm among those of least ℓ¹ norm on the line x₁ + x₂ = 2.

>>> problem = Problem(A=resolvents.l1(), B=least_squares([[1, 1]], [2]))
>>> schedule = PowerSchedule(epsilon0=10, beta0=100, r=0.2, s=0.25)
>>> iterate(PenaltyFB(problem, schedule), [5, 0], 5000).solution.round(2)
array([1., 1.])
"""

from imgrecon.splitting import resolvents
from imgrecon.splitting._blocks import Block, BlockForwardBackward, Metric
from imgrecon.splitting._driver import Run, integrate, iterate
from imgrecon.splitting._forward_backward import (
    ForwardBackward,
    ForwardBackwardNewton,
    RelaxedForwardBackward,
)
from imgrecon.splitting._inertial import CRIPAS, AttouchLaszlo, Inertial
from imgrecon.splitting._method import Method, State
from imgrecon.splitting._operators import Affine, Operator, least_squares
from imgrecon.splitting._penalty import SFBP, PenaltyFB, PenaltyFBF, central_path
from imgrecon.splitting._problem import Composite, Problem
from imgrecon.splitting._schedule import PowerSchedule
from imgrecon.splitting.linear import Linear
from imgrecon.splitting.points import Blocks

__all__ = [
    "CRIPAS",
    "SFBP",
    "Affine",
    "AttouchLaszlo",
    "Block",
    "BlockForwardBackward",
    "Blocks",
    "Composite",
    "ForwardBackward",
    "ForwardBackwardNewton",
    "Inertial",
    "Linear",
    "Method",
    "Metric",
    "Operator",
    "PenaltyFB",
    "PenaltyFBF",
    "PowerSchedule",
    "Problem",
    "RelaxedForwardBackward",
    "Run",
    "State",
    "central_path",
    "integrate",
    "iterate",
    "least_squares",
    "resolvents",
]
