"""Local false discovery rates: a normal null, and a log-spline of effects that it blurs."""
