"""The names of the topics."""

from enum import StrEnum

DEFAULT_PREFIX = "swaywatch."


class Topic(StrEnum):
    """A topic's name on the broker is the prefix followed by one of these."""

    LINKS = "links"
    RAW = "raw"
    SAMPLES = "samples"
    PARAMS = "params"
    THETA = "theta"
    THETA_SUMMARY = "theta-summary"
    CAUSES = "causes"
    EVENTS = "events"
    HOP_ENDS = "hop-ends"
    HOPS = "hops"
    DEAD_LETTER = "dead-letter"
    PARAMS_TABLE = "params-table"
    INGEST_STATE = "ingest-state"
    FEATURES_STATE = "features-state"
    ESTIMATOR_STATE = "estimator-state"
    CORRELATE_STATE = "correlate-state"
