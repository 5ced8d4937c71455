"""swaywatch from Python. These names are the public API; docs/analyze.md shows their use."""

from swaywatch.api._analysis import Analysis, analyze
from swaywatch.api._simulation import Simulation, simulate
from swaywatch.shared.antenna.pattern import Dish, Pattern
from swaywatch.shared.errors import InputError

__all__ = ["Analysis", "Dish", "InputError", "Pattern", "Simulation", "analyze", "simulate"]
