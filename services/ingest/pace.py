"""Tells which links a modem follows: those that send short frames, which nothing else is a reason for.

It decides only when records are fetched, which changes no result.
"""

from swaywatch.shared.compiled.kernels import inner

# Frames of 20 ms, with jitter. A thinned calm's single sample spans more.
_SHORT_US = 25_000
# A second of short frames makes a link fast, and the odd frame that a sender has cut short does not.
FAST_FROM = 50


@inner
def count_short(frames: int, span_us: int) -> int:
    """Counts a frame up if it is short, and else down."""
    return min(max(frames + (1 if span_us <= _SHORT_US else -1), 0), 2 * FAST_FROM)
