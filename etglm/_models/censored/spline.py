"""The old address of the log-spline carrier."""

from etglm._estimate.composite.spline import LogSpline

__all__ = ["LogSpline"]
