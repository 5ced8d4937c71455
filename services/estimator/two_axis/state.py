"""One link's memory, as the fields of a record that kernels change in place."""

from swaywatch.shared.bulk.roster import row_type

# The filter's states. Azimuth is to the right of the far end, and elevation above it.
AZ, EL = 0, 1  # °
LEVEL, SLOPE = 2, 3  # the RSSI itself [dBm], and the path's trend [dB/s]
DRIFT = 4  # (2) what is left of the gyro's bias in azimuth and elevation, °/s
REST = 6  # (2) where the beam comes back to, °
MOUNT = 8  # (2, 3) takes the gyro's rates to the beam's: the mounting and the scale in one
LAG = 14  # how far the RSSI trails the IMU, s
GAIN = 15  # the real loss over the pattern's
TILT_ZERO = 16  # the resting elevation at which gravity reads as it first did, °
STATES = 17
# A row of the covariance is padded to whole vector registers.
ROW = 20

# What is known of the mounting.
UNKNOWN, VERTICAL, GUESSED, FITTED = range(4)

RING = 256
TAPS = 12
HORIZONS = 20
REST_S = 20

_VECTORS = [
    ("x", "<f8", ROW),
    ("held", "<f8", ROW),
    ("p", "<f8", (STATES, ROW)),
    ("work", "<f8", ROW),
    ("pushed", "<f8", (2, ROW)),  # the last seconds' corrections by the level, and their expected variance
]
# Next to those, so that their vectors start on cache lines too.
_REGRESSION = [
    ("sums", "<f8", (2, TAPS, TAPS + HORIZONS)),
    ("squares", "<f8", (2, HORIZONS)),
    ("weights", "<f8", (2, TAPS, HORIZONS)),
    ("error_var", "<f8", (2, HORIZONS)),
]
_FILTER = [
    ("started", "<i8"),
    ("mounting", "<i8"),
    ("twist_seconds", "<i8"),  # in which twist alone has shown the offset in azimuth
    ("age_s", "<f8"),  # of sway since the mounting was last set
    ("worst_noise_var", "<f8"),
    ("calm_s", "<i8"),
    ("warm_us", "<i8"),  # the gyro has been followed since then
    ("lost", "<i8"),  # a Reason
    ("lost_us", "<i8"),
    ("up", "<f8", 3),
    ("first_up", "<f8", 3),
    ("boresight", "<f8", 3),
    ("facing", "<f8", 3),
    ("mean_loss_db", "<f8"),
    ("mean_level_dbm", "<f8"),
    ("pattern_gain", "<f8"),
]
_SETTINGS = [
    ("cuts", "<f8", 6),
    ("edge_db", "<f8"),
    ("shelf_db", "<f8"),
    ("width_deg", "<f8"),
    ("ready", "<i8"),
    ("bias_dps", "<f8", 3),
    ("bias_std_dps", "<f8", 3),
    ("walk_var", "<f8"),
    ("level_step_db", "<f8"),
]
_GYRO = [
    ("raw_dps", "<f8", 3),  # each axis's last reading
    ("changed_us", "<i8", 3),
    ("run_s", "<f8", 3),  # how long a reading of that axis usually lasts
    ("alive_us", "<i8"),  # when any axis last changed
    ("gyro_us", "<i8"),  # the last usable sample
    ("step_s", "<f8"),  # the usual time between two
    ("sensor_dps", "<f8", 3),  # its rates, without the bias
    ("rate_dps", "<f8", 2),  # of the beam
    ("accel_dps2", "<f8", 2),
    ("accel_change_dps2", "<f8", 2),
    ("rough_var", "<f8", 3),  # the angle walk that the rates' roughness shows: az², az·el, el²
    ("turning", "<f8", (3, 3)),  # projects onto the sensor's axes that move
    ("swing_deg", "<f8", 3),  # the sensor's turn away from its recent mean
    ("swing_var", "<f8", (3, 3)),
    ("rate_var", "<f8"),
    ("omega_radps", "<f8"),
    ("main", "<f8", 2),  # the beam's main direction of sway
    ("moving_var", "<f8", 2),  # its sway along and across that, above what noise and doubt explain
    ("unsure_var", "<f8", 2),
    ("seen", "<i8"),  # in how many of the two directions the level can show the offset
    ("tick_us", "<i8"),
    ("covariance_us", "<i8"),
    ("since_covariance_deg", "<f8", 3),
]
_LEVEL = [
    ("raw_dbm", "<f8"),
    ("raw_us", "<i8"),
    ("changed_level_us", "<i8"),
    ("threshold_dbm", "<f8"),
    ("threshold_us", "<i8"),
    ("chatter_us", "<i8"),  # when two readings in a row last changed
    ("level_us", "<i8"),  # the last update
    ("since_level_deg", "<f8", 3),
    ("moved_deg", "<f8", 2),
    ("moved_var", "<f8", 3),  # its error: az², az·el, el²
    ("then_sensor_dps", "<f8", 3),
    ("then_rate_dps", "<f8", 2),
    ("then_accel_dps2", "<f8", 2),
    ("noise_var", "<f8"),  # r
    ("lasting_var", "<f8"),
    ("error_powers", "<f8", 2),  # their variance and their skew
    ("slope_var", "<f8"),  # q of the path's trend
    ("band_error_db", "<f8"),
    ("slow_score", "<f8"),
    ("path_dbm", "<f8"),  # the smoothed level with the loss removed; NaN where that is unsure
    ("peak_dbm", "<f8"),  # the level's recent peak, for when there is no gyro
]
_FORECAST = [
    ("total_deg", "<f8", 2),
    ("pending_dps", "<f8", 2),
    ("pending", "<i8"),
    ("head", "<i8"),
    ("unbroken", "<i8"),
    ("rows", "<f8"),
    ("gust", "<f8"),  # the last seconds' forecast errors over the last minute's, as a variance
    ("fitted_taps", "<i8"),
    ("ahead_deg", "<f8", 2),
    ("bound_db", "<f8"),
    ("issued_db", "<f8"),
    ("margin", "<f8"),
]
_SECOND = [
    ("samples", "<i8"),
    ("reason", "<i8"),
    ("theta_squares", "<f8"),
    ("theta_peak_deg", "<f8"),
    ("std_sum_deg", "<f8"),
    ("loss_db", "<f8", 3),  # least, sum, most
    ("swing_range_deg", "<f8", 2),
    ("sum_deg", "<f8", 2),
    ("levels", "<i8"),
    ("level_sum_dbm", "<f8"),
    ("heard_loss_db", "<f8"),
    ("level_min_dbm", "<f8"),
    ("loss_at_min_db", "<f8"),
    ("path_peak_dbm", "<f8"),
    ("ripple_db", "<f8"),
    ("dips", "<i8"),
    ("crest_dbm", "<f8"),
    ("crest_us", "<i8"),
    ("trough_dbm", "<f8"),
    ("last_row", "<f8", 2),
    ("seconds", "<i8"),
    ("offset_seen", "<i8"),
]
_STREAM = [
    ("epoch", "<i8"),  # frames of this second may be run
    ("second", "<i8"),
    ("calm_deg", "<f8", 2),  # while θ stays between these, it is not published
    ("is_calm", "<i8"),
]
# Last, since a frame reads only a part of each.
_HISTORY = [
    ("ring_sum_dps", "<f8", (RING, 2)),  # the running sum of the beam's rates
    ("ring_deg", "<f8", (RING, 2)),  # and of its moves
    ("ring_us", "<i8", RING),
    ("means_deg", "<f8", (REST_S, 4)),  # for each axis, a second's weighted mean and its weight
]
STATE = row_type(
    *_VECTORS, *_REGRESSION, *_FILTER, *_SETTINGS, *_GYRO, *_LEVEL, *_STREAM, *_SECOND, *_FORECAST, *_HISTORY
)
