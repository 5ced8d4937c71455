"""The ways to estimate θ."""

from enum import StrEnum


class Model(StrEnum):
    SINGLE_AXIS = "single-axis"


DEFAULT_MODEL = Model.SINGLE_AXIS
