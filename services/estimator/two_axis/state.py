"""One link's memory: a record for each job, which kernels change in place.

Times are seconds since `Filter.origin_us`. Vectors of three are in the sensor's frame.
"""

from typing import Annotated

from swaywatch.shared.arrays import Floats, Ints, Singles
from swaywatch.shared.compiled.records import Record, fields, layout
from swaywatch.shared.compiled.state_store import row_type

# The Kalman filter's states. Azimuth is to the right of the far end, and elevation above it.
AZ, EL = 0, 1  # of the centre that the beam swings about, °
DRIFT = 2  # (2) what is left of the gyro's bias in azimuth and elevation, °/s
BORESIGHT = 4  # (2) its error towards the axes of azimuth and elevation, rad; folded into `axes` at once
SCALE = 6  # (2) the datasheet's beamwidth over the real one, as the gyro measures that
DELAY, SMOOTHING = 8, 9  # of the level, s
FITTED = 10  # the search fits the states so far
LEVEL = 10  # the level with the beam at its centre, dBm
CLOCK_RATE = 11  # how fast the delay grows
REST = 12  # (2) where the beam comes back to, °
GYRO_PER_C = 14  # (2) how the drift moves with the sensor's temperature, °/s/°C
STATES = 16
# A reading depends on the states up to LEVEL. Its row of the Jacobian carries its residual after them.
RESIDUAL, JACOBIAN_ROW = 11, 12

# The beam's past is kept on a grid, for long enough for a level that is late both in stamp and in transit.
CELL_S, CELLS = 0.02, 384
READINGS = 128
WHITENING_ORDER = 8
RING, TAPS, HORIZONS = 256, 12, 20
REST_S = 20


class Kalman(Record):
    """The estimate. A fit of the search is one too."""

    x: Annotated[Floats, STATES]
    p: Annotated[Floats, STATES, STATES]
    h: Annotated[Floats, STATES]  # scratch: a row of a Jacobian
    ph: Annotated[Floats, STATES]  # scratch: P·hᵀ
    held: Annotated[Floats, STATES]  # scratch: the part of that which a Schmidt update leaves out
    axes: Annotated[Floats, 3, 3]  # the turns that move the beam right, up, and about itself
    on_side_lobe: int


class Antenna(Record):
    cuts: Annotated[Floats, 6]  # these four are the fields of a Beam
    edge_db: float
    shelf_db: float
    width_deg: float
    facing: Annotated[Floats, 3]  # zero if it is not given
    planned_dbm: float  # NaN if it is not given


class Imu(Record):
    """What `features` says of the sensor, and whether its axes live."""

    ready: int
    bias_dps: Annotated[Floats, 3]
    bias_std_dps: Annotated[Floats, 3]
    walk_var: float
    up: Annotated[Floats, 3]  # zero without an accelerometer
    temp_c: float
    raw_dps: Annotated[Floats, 3]  # each axis's last reading
    changed_s: Annotated[Floats, 3]
    run_s: Annotated[Floats, 3]  # how long a reading of that axis usually lasts
    alive_s: float  # when any axis last changed


class Motion(Record):
    """The gyro's integral, and the sway's statistics."""

    time_s: float  # of the last usable sample
    step_s: float  # the usual time between two, at the full rate
    odd_steps: int  # how many in a row have been at another rate
    warm_s: float  # the gyro has been followed since then
    unbroken_s: float  # and with no long gap since then
    knocked_s: float  # and with no knock since then
    restarts: int  # how often the search's window has been broken, or the turn measured from a new zero
    tick_s: float
    sensor_dps: Annotated[Floats, 3]  # without the bias
    rebiased_dps: Annotated[Floats, 3]  # the sum of the changes of bias that the past has been given
    turn_deg: Annotated[Floats, 3]
    centre_deg: Annotated[Floats, 3]
    beam_deg: Annotated[Floats, 2]
    roll_deg: float
    rate_dps: Annotated[Floats, 2]
    accel_dps2: Annotated[Floats, 2]
    accel_change_dps2: Annotated[Floats, 2]
    rough_var: Annotated[Floats, 3]  # the angle walk that the rates' roughness shows: az², az·el, el²
    swing_var: Annotated[Floats, 3, 3]  # of the turn about its centre
    quick_var: Annotated[Floats, 3, 3]  # of the turn within a tenth of a second, where drift is nothing
    rate_var: float
    omega_radps: float
    main: Annotated[Floats, 2]  # the beam's main direction of sway
    moving_var: Annotated[Floats, 2]  # its sway along and across that
    steady_var: float  # its sway along that, without what a knock has just added
    unsure_var: float  # what more it may sway, since the boresight is unsure
    excited: int  # in how many directions the level can show the offset
    excited_main: Annotated[Floats, 2]
    sways: int  # the sensor turns by more than its noise, about any axis
    cell: int  # the last of the grid that has been filled
    past_deg: Annotated[Singles, CELLS, 3]


class Readings(Record):
    """The level's fresh readings. Each waits here until the gyro has reached its moment."""

    step_db: float
    period_s: float  # between fresh values, of which a radio may give each many times
    skips: int  # how many changes in a row have come after more than one
    fresh_every_s: float  # between the readings that are taken as fresh
    interval_s: float  # and between those that are kept
    last_dbm: float
    last_s: float
    fresh_s: float
    changed_s: float
    is_stuck: int
    unstuck_s: float  # since when it has not been
    has_own_stamps: int  # it comes from a second sender
    count: int
    used: int
    whitens_from: int  # the first since the path last stepped
    time_s: Annotated[Floats, READINGS]
    level_dbm: Annotated[Singles, READINGS]


class Noise(Record):
    """What disturbs the level, as the residuals show it."""

    white_var: float  # R, after whitening
    raw_var: float
    path_var: float  # Q of the path's level
    trend: float  # the mean of the last normalised innovations
    pushes: Annotated[Floats, 2]  # the last seconds' corrections of the offset, summed
    pushes_var: Annotated[Floats, 2]  # and the variance that their sum should have
    scale_pushes: Annotated[Floats, 2]  # the same of the scales, over longer
    scale_pushes_var: Annotated[Floats, 2]
    order: int
    whitening: Annotated[Floats, WHITENING_ORDER]
    gram: Annotated[Floats, WHITENING_ORDER + 1, WHITENING_ORDER + 4]
    # Of the level's ripple about its mean: the predicted, the residual, and their product.
    mean_loss_db: float
    mean_path_dbm: float
    readings: float
    predicted_var: float
    residual_var: float
    cross_var: float
    # For a regression of the residual's square on the squared slope: the means of each, of their product, and
    # of the second's square. Its slope is the variance of motion that the IMU does not share.
    moments: Annotated[Floats, 4]
    unshared_var: float


class Lock(Record):
    """How far gyro and level have been shown to agree."""

    started: int
    has_heading: int  # a fit, the inventory or a guess has given the boresight
    tracks: int  # a fit has been found, and the filter follows the level
    is_guess: int  # it follows the likeliest fit, though chance might have given one as good
    is_settled: int  # that fit has had enough of the level to prove the lobe
    knows_direction: int  # and no other offset fits
    has_failed: int  # a search has had enough of the level to find a fit, and has found none
    has_proved_lobe: int  # or to tell the main lobe from a side lobe
    learns_scale: int
    is_scale_free: Annotated[Ints, 2]  # of the fit's narrow prior
    fitted_gain: float  # the product of the two scales, as the last search left them
    rival_var: float  # of θ, from the other fits
    unseen: Annotated[Floats, 3, 3]  # projects onto the axes that no fit has seen turn
    fault: int  # an index of FAULTS
    fault_s: int  # it stands for this much longer
    contradicted_s: int
    lost: int  # a Reason
    lost_s: float
    calm_s: int
    stuck_s: int
    best_dbm: float  # the highest mean level of a second
    extra_var: float  # added to θ's variance
    doubt: float  # a factor on the filter's own
    least_var: float  # and its floor


class Knock(Record):
    """Where the centre and the level were before a turn, and for how long it has lasted."""

    before_deg: Annotated[Floats, 2]
    before_dbm: float
    seconds: int


class Bend(Record):
    """A calm's slow tilt, since gravity settled."""

    calm_s: int
    last_up: Annotated[Floats, 3]
    first_up: Annotated[Floats, 3]
    first_c: float
    first_dbm: float
    level_dbm: float  # as smooth as gravity
    seen_deg: float  # by gravity
    tilt_deg: float  # what the filter has been given of it
    variance: float
    mirror_var: float  # a tilt through boresight may cost just as much
    per_c: float  # the accelerometer's drift in elevation, °/°C
    per_c_var: float


class Tally(Record):
    """The open second."""

    samples: int
    reason: int
    theta_squares: float
    theta_peak_deg: float
    std_sum_deg: float
    loss_db: Annotated[Floats, 3]  # least, sum, most
    swing_range_deg: Annotated[Floats, 2]
    sum_deg: Annotated[Floats, 2]
    levels: int
    level_sum_dbm: float
    heard_loss_db: float
    level_min_dbm: float
    loss_at_min_db: float
    paths: int
    path_sum_dbm: float
    path_peak_dbm: float
    ripple_db: float
    dips: int
    last_row: Annotated[Floats, 2]
    # These outlast it.
    swing_axis: Annotated[Floats, 2]  # the direction of sway, as real sway at the full rate last showed it
    path_dbm: float  # the smoothed level with the loss removed
    path_s: float
    last_peak_db: float  # of the loss, in the second before
    last_path_dbm: float  # before smoothing
    change_var: float  # of that, from reading to reading
    peak_dbm: float  # the level's recent peak, for when there is no gyro
    peak_s: float
    crest_dbm: float
    crest_s: float
    trough_dbm: float
    seconds: int
    means_deg: Annotated[Floats, REST_S, 4]  # for each axis, a second's weighted mean and its weight


class Forecast(Record):
    sums: Annotated[Floats, 2, TAPS, TAPS + HORIZONS]
    squares: Annotated[Floats, 2, HORIZONS]
    weights: Annotated[Floats, 2, TAPS, HORIZONS]
    error_var: Annotated[Floats, 2, HORIZONS]
    total_deg: Annotated[Floats, 2]
    pending_dps: Annotated[Floats, 2]
    pending: int
    head: int
    unbroken: int
    rows: float
    gust: float  # the last seconds' forecast errors over the last minute's, as a variance
    fitted_taps: int
    is_fitted: int  # to the present sums
    ahead_deg: Annotated[Floats, 2]
    bound_db: float
    bound_s: float  # when it was last worked out
    issued_db: float
    margin: float
    ring_sum_dps: Annotated[Floats, RING, 2]  # the running sum of the beam's rates
    ring_deg: Annotated[Floats, RING, 2]  # and of its moves
    ring_us: Annotated[Ints, RING]


class Filter(Record):
    forecast: Forecast  # first, so that its vectors start on cache lines
    kalman: Kalman
    antenna: Antenna
    imu: Imu
    lock: Lock
    knock: Knock
    bend: Bend
    noise: Noise
    tally: Tally
    motion: Motion
    readings: Readings
    origin_us: int
    epoch: int  # frames of this second may be run
    second: int
    calm_deg: Annotated[Floats, 2]  # while θ stays between these, it is not published
    is_calm: int
    is_searched: int  # its Search has a window or a pause, and must hear of each second


class Fit(Record):
    """One hypothesis of the search."""

    kalman: Kalman
    kind: int
    independent: float  # how many independent readings its window counts as
    nats: float  # the log of its evidence
    scale_std: float  # as a share, by the lobe's curvature alone
    left_share: float  # of the power of the level's changes, as the scan counts it
    slack_nats: float  # as much of that as the model's own errors may give or take
    path_dbm: float  # the mean level that it implies on boresight


# The kinds of fit: the datasheet holds; it is some 15% off; the gyro's scale is wrong; or it is a side lobe.
USUAL, LOOSE_SCALE, WRONG_SCALE, SIDE_LOBE = range(4)
STATE, FIT = row_type(*fields(Filter)), layout(Fit)
