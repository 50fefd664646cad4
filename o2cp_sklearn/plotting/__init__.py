"""Pictures of intervals and of how they did. Needs the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. The estimator's frames must
hold one series and one variable. A result of `TableCalibrator.run` is taken as it is.
"""

try:
    from .axes import BLUE as BLUE
    from .axes import COLOURS as COLOURS
    from .axes import MARKERS as MARKERS
    from .comparison import plot_comparison
    from .intervals import plot_discs, plot_fan, plot_series
    from .performance import (
        plot_admissible_set,
        plot_coverage_by_step,
        plot_rolling_coverage,
        plot_width_by_step,
    )
except ImportError as error:
    raise ImportError("Plotting needs matplotlib, which the `plot` extra installs.") from error

__all__ = [
    "plot_admissible_set",
    "plot_comparison",
    "plot_coverage_by_step",
    "plot_discs",
    "plot_fan",
    "plot_rolling_coverage",
    "plot_series",
    "plot_width_by_step",
]
