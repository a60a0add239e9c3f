"""Linear models of a feeder, behind one interface."""

from feederflex.grid.linear.base import LinearModel, NotApplicableError
from feederflex.grid.linear.decoupled import Decoupled
from feederflex.grid.linear.fixed_point import FixedPoint
from feederflex.grid.linear.jacobian import Jacobian
from feederflex.grid.linear.lindistflow import LinDistFlow

MODELS: dict[str, type[LinearModel]] = {
    "jacobian": Jacobian,
    "fixed-point": FixedPoint,
    "lindistflow": LinDistFlow,
    "decoupled": Decoupled,
}

__all__ = ["MODELS", "LinearModel", "NotApplicableError"]
