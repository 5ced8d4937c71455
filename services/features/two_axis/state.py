"""One link's memory, as the fields of a record that kernels change in place."""

import numpy as np

# The regression's terms: four powers of time, then the angle, the angle times time, and the rate.
NUISANCES = 13
# Then the six products of two angles, and the level.
PRODUCTS = 6
TERMS = NUISANCES + PRODUCTS + 1

STATE = np.dtype(
    [
        ("last_us", "<i8"),
        ("gyro_seconds", "<i8"),
        ("rate_dps", "<f8", 3),
        # For each gyro axis, a filter on the angle from rest and the bias.
        ("angle_deg", "<f8", 3),
        ("bias_dps", "<f8", 3),
        ("bias_p", "<f8", (3, 3)),  # for each axis: the angle's variance, the covariance, the bias's variance
        ("angle_walk_var", "<f8"),
        ("gravity_g", "<f8", (2, 3)),  # after each of two low-pass stages
        ("gravity_var", "<f8"),
        ("gravity_seconds", "<i8"),
        ("no_gravity_seconds", "<i8"),
        ("level_step_db", "<f8"),
        # The open block of the regression.
        ("blocks", "<i8"),
        ("block_end_us", "<i8"),
        ("last_dbm", "<f8"),
        ("block_rows", "<i8"),
        ("row_us", "<i8"),
        ("turn_deg", "<f8", 3),
        ("block_bias_dps", "<f8", 3),
        ("first_dbm", "<f8"),
        ("peak_dbm", "<f8"),
        ("row", "<f8", TERMS),
        ("sums", "<f8", (TERMS, TERMS)),
        # All closed blocks: information on the six products' weights, and in the last column its mean.
        ("information", "<f8", (PRODUCTS, PRODUCTS + 1)),
        ("sway", "<f8", (3, 3)),  # the last block's covariance of the angle, in beamwidths²
        ("has_new_block", "<i8"),
    ]
)
