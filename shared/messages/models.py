"""The ways to estimate θ."""

from enum import StrEnum


class Model(StrEnum):
    TWO_AXIS = "two-axis"
    SINGLE_AXIS = "single-axis"


DEFAULT_MODEL = Model.TWO_AXIS


class SensorAxis(StrEnum):
    PLUS_X = "+x"
    MINUS_X = "-x"
    PLUS_Y = "+y"
    MINUS_Y = "-y"
    PLUS_Z = "+z"
    MINUS_Z = "-z"

    @property
    def vector(self) -> tuple[float, float, float]:
        x, y, z = (float(self[0] + "1") * (self[1] == name) for name in "xyz")
        return x, y, z
