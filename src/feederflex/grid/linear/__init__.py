"""Linear models of a feeder, behind one interface."""

from feederflex.grid.linear.base import LinearModel, NotApplicableError
from feederflex.grid.linear.jacobian import Jacobian
from feederflex.grid.linear.lindistflow import LinDistFlow

MODELS: dict[str, type[LinearModel]] = {"jacobian": Jacobian, "lindistflow": LinDistFlow}

__all__ = ["MODELS", "LinearModel", "NotApplicableError"]
