"""What a formula may ask for. Each limit is checked before the work that it bounds."""

from dist_sim.support.errors import MethodFailure

MOST_COEFFICIENTS = 2000
MOST_ORDER = 10  # variables in one interaction, and so the power in (a + b + c)^2
MOST_LEVELS = 500  # of a category; also a spline's df and a polynomial's degree


class FormulaError(MethodFailure):
    """A formula has no meaning, or none on this table."""


def check_width(n_coefficients: int) -> None:
    if n_coefficients > MOST_COEFFICIENTS:
        raise FormulaError(
            f"It has more than {MOST_COEFFICIENTS:,} coefficients, which is the limit. Use fewer "
            "interactions, or group the levels of categories."
        )
