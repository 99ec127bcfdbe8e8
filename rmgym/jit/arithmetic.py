"""Arithmetic that compiled loops can run on vector instructions."""

from rmgym.jit.compiling import inlined


@inlined
def vector_exp(power: float) -> float:
    """e^x for x ≤ 0, to within 1e-13, as (e^(x / 256))^256. The library's exp is a call."""
    small, result = max(power, -50.0) / 256, 1.0
    for term in range(7, 0, -1):
        result = 1 + result * small * (1 / term)
    for _ in range(8):
        result *= result
    return result
