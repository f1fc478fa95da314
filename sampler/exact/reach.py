"""The error for an exact answer that exists, but cannot be had."""


class OutOfReach(ArithmeticError):
    """The answer is lost in floating point, or would take unreasonably long."""
