"""Spline bases. Each has a `learn(x, **options)` that returns a `Basis`."""

from collections.abc import Callable

from jcrr.formulas.bases import cubic_regression, cyclic, p_spline, thin_plate, truncated
from jcrr.formulas.bases.basis import Basis

BASES: dict[str, Callable[..., Basis]] = {
    "ps": p_spline.learn,
    "trunc": truncated.learn,
    "tp": thin_plate.learn,
    "cc": cyclic.learn,
    "cr": cubic_regression.learn,
}
PERIODIC = ("cc",)
