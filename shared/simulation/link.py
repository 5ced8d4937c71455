"""What a radio would report of a scenario, and what really happened."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from swaywatch.shared.antenna.lobe import fit_main_lobe
from swaywatch.shared.antenna.pattern import Pattern
from swaywatch.shared.arrays import Floats
from swaywatch.shared.messages.channels import CHANNELS, STANDARD_GRAVITY_MPS2, Samples, round_samples
from swaywatch.shared.simulation.dish import aperture_loss_db, datasheet
from swaywatch.shared.simulation.motion import Axis, Mast, Noise, Sway

_DERIVATIVE_STEP_S = 5e-4
_BLOCK_S = 60


@dataclass(frozen=True)
class Fade:
    """A loss on the path that rises and falls smoothly: rain if long, an obstruction if short."""

    start_s: float
    stop_s: float
    depth_db: float


@dataclass(frozen=True)
class Fault:
    """These columns are missing, or else stuck at their last value, for a while."""

    columns: tuple[str, ...]
    start_s: float
    stop_s: float
    is_stuck: bool = False


@dataclass(frozen=True)
class Radio:
    """The noise is that of the thesis's radio (its Table 1), and the steps are those of its sensor."""

    rate_hz: float = 100.0
    mounting_deg: Axis = (0.0, 90.0, 0.0)  # rotation vector, sensor to dish
    gyro_bias_dps: Axis = (0.10, -1.14, 0.33)
    gyro_scale_std: float = 0.01
    gyro_range_dps: float = 286.0
    has_gyro: bool = True
    timing_std_s: float = 0.0  # how far each reading is off its time stamp
    lever_m: float = 3.0  # from the point that the mast turns about, straight up to the radio
    rssi_lag_s: float = 0.004
    rssi_step_db: float = 0.1
    rssi_every: int = 1  # samples
    holds_rssi: bool = False  # repeats the last reading in between, and does not leave it out
    gaps_s: tuple[tuple[float, float], ...] = ()
    faults: tuple[Fault, ...] = ()


@dataclass(frozen=True)
class Scenario:
    mast: Mast = field(default_factory=Mast)
    far_mast: Mast = field(default_factory=Mast)
    radio: Radio = field(default_factory=Radio)
    beamwidth_deg: float = 4.6
    vertical_beamwidth_deg: float | None = None
    climb_deg: float = 0.0  # of the hop
    pattern: Pattern | None = None  # if given, the dish follows its fitted lobe exactly
    level_dbm: float = -42.0
    fades: tuple[Fade, ...] = ()
    power_steps: tuple[tuple[float, float], ...] = ()  # from this time on, this many dB above the start

    @property
    def datasheet(self) -> Pattern:
        return self.pattern or datasheet(self.beamwidth_deg)

    @property
    def vertical_datasheet(self) -> Pattern | None:
        return datasheet(self.vertical_beamwidth_deg) if self.vertical_beamwidth_deg else None


class Stretch(NamedTuple):
    recording: dict[str, Floats]  # the columns of a plain recording
    truth: dict[str, Floats]

    def samples(self, start_s: float = 0.0) -> Samples:
        columns = {name: column for name, column in self.recording.items() if name != "time_s"}
        return round_samples(start_s + self.recording["time_s"], columns)


class SimulatedLink:
    def __init__(self, scenario: Scenario, seed: int, far_end: bool = False) -> None:
        """With `far_end`, the radio at the other end of the same hop, in the same weather."""
        self.scenario, self._seed = scenario, 2 * seed + far_end
        rng = np.random.default_rng(seed)
        self._near, self._far = Sway(scenario.mast, rng), Sway(scenario.far_mast, rng)
        if far_end:
            self._near, self._far = self._far, self._near
        self._last: dict[str, float] = {}
        self._rain, self._air = Noise.between(0.02, 1.0, rng), Noise.between(0.01, 0.5, rng)
        self._bias_walk = [Noise.between(1e-4, 0.02, rng) for _ in range(3)]
        self._gyro_scale = 1 + scenario.radio.gyro_scale_std * rng.standard_normal(3)
        self._accel_bias_g = 0.01 * rng.standard_normal(3)

    def stretches(self, seconds: float) -> Iterator[Stretch]:
        for start_s in range(0, math.ceil(seconds), _BLOCK_S):
            yield self.stretch(start_s, min(start_s + _BLOCK_S, seconds))

    def stretch(self, start_s: float, stop_s: float) -> Stretch:
        radio = self.scenario.radio
        ticks = np.arange(math.ceil(start_s * radio.rate_hz - 1e-6), math.ceil(stop_s * radio.rate_hz - 1e-6))
        rng = np.random.default_rng([self._seed, round(start_s * 1000)])
        time_s = ((ticks + rng.uniform(0, 0.1, len(ticks))) / radio.rate_hz).round(6)
        for gap_start_s, gap_stop_s in radio.gaps_s:
            time_s = time_s[(time_s < gap_start_s) | (time_s >= gap_stop_s)]

        truth = self._truth(time_s)
        heard = self._truth(time_s - radio.rssi_lag_s + radio.timing_std_s * rng.standard_normal(len(time_s)))
        rise_db = np.zeros_like(time_s)
        for step_s, step_db in self.scenario.power_steps:
            rise_db[time_s >= step_s] = step_db
        loss_db = heard["pointing_loss_db"] + heard["far_loss_db"] + heard["path_loss_db"]
        rssi_dbm = self.scenario.level_dbm + rise_db - loss_db + 0.04 * rng.standard_normal(len(time_s))
        recording = {"time_s": time_s, **dict(zip(CHANNELS, self._imu(time_s, rng), strict=False))}
        recording |= {"rssi_dbm": _quantise(rssi_dbm, radio.rssi_step_db), "tx_power_dbm": 15 + rise_db}
        self._spoil(recording)
        return Stretch(recording, truth)

    def _spoil(self, recording: dict[str, Floats]) -> None:
        radio, time_s = self.scenario.radio, recording["time_s"]
        between = np.floor(time_s * radio.rate_hz + 1e-3) % radio.rssi_every != 0
        spells = [("rssi_dbm", between, radio.holds_rssi)]
        for fault in radio.faults:
            spells += [
                (name, (time_s >= fault.start_s) & (time_s < fault.stop_s), fault.is_stuck)
                for name in fault.columns
            ]
        for name, spoilt, is_stuck in spells:
            column = np.append(self._last.get(name, 0.0 if name != "rssi_dbm" else np.nan), recording[name])
            held = column[np.maximum.accumulate(np.where(spoilt, 0, np.arange(1, len(column))))]
            recording[name] = held if is_stuck else np.where(spoilt, np.nan, recording[name])
        self._last |= {name: column[-1] for name, column in recording.items() if len(column)}

    def _truth(self, time_s: Floats) -> dict[str, Floats]:
        az_deg, el_deg = _pointing_deg(self._near.turn_deg(time_s))
        theta_deg = np.hypot(az_deg, el_deg)
        path_db = 0.02 * self._air(time_s)
        for fade in self.scenario.fades:
            if not len(time_s) or fade.stop_s < time_s[0] or fade.start_s > time_s[-1]:
                continue
            shape = np.sin(np.pi * np.clip((time_s - fade.start_s) / (fade.stop_s - fade.start_s), 0, 1)) ** 2
            path_db += fade.depth_db * shape * (1 + 0.03 * self._rain(time_s))
        return {
            "time_s": time_s,
            "theta_deg": theta_deg,
            "az_deg": az_deg,
            "el_deg": el_deg,
            "pointing_loss_db": self._loss_db(az_deg, el_deg),
            "far_loss_db": self._loss_db(*_pointing_deg(self._far.turn_deg(time_s))),
            "path_loss_db": path_db,
        }

    def _loss_db(self, az_deg: Floats, el_deg: Floats) -> Floats:
        width_deg = self.scenario.beamwidth_deg
        theta_deg = np.hypot(az_deg, el_deg * width_deg / (self.scenario.vertical_beamwidth_deg or width_deg))
        if self.scenario.pattern:
            return fit_main_lobe(self.scenario.pattern).loss_db(theta_deg)
        return aperture_loss_db(theta_deg, width_deg)

    def _imu(self, time_s: Floats, rng: np.random.Generator) -> Floats:
        """Three accelerometer and three gyro channels, (6, n)."""
        radio, step_s = self.scenario.radio, _DERIVATIVE_STEP_S
        if not len(time_s):
            return np.zeros((6, 0))
        time_s = time_s + radio.timing_std_s * rng.standard_normal(len(time_s))
        dish_from_sensor = Rotation.from_rotvec(radio.mounting_deg, degrees=True)
        before, now, after = (
            Rotation.from_rotvec(self._near.turn_deg(time_s + shift_s), degrees=True)
            for shift_s in (-step_s, 0, step_s)
        )
        rate_dish_dps = (before.inv() * after).as_rotvec(degrees=True) / (2 * step_s)
        top_m = np.array([0, 0, radio.lever_m])
        accel_world_mps2 = (before.apply(top_m) - 2 * now.apply(top_m) + after.apply(top_m)) / step_s**2
        climb_rad = math.radians(self.scenario.climb_deg)
        force_world_g = accel_world_mps2 / STANDARD_GRAVITY_MPS2 + [
            math.sin(climb_rad),
            0,
            math.cos(climb_rad),
        ]

        noise = rng.standard_normal((2, len(time_s), 3)) * math.sqrt(radio.rate_hz / 100)
        accel_g = (now * dish_from_sensor).inv().apply(force_world_g) + self._accel_bias_g + 1e-3 * noise[0]
        bias_dps = radio.gyro_bias_dps + 0.003 * np.column_stack([walk(time_s) for walk in self._bias_walk])
        gyro_dps = (
            dish_from_sensor.inv().apply(rate_dish_dps) * self._gyro_scale + bias_dps + 0.028 * noise[1]
        )
        gyro_dps = (
            _quantise(gyro_dps.clip(-radio.gyro_range_dps, radio.gyro_range_dps), 8.75e-3) * radio.has_gyro
        )
        return np.hstack([_quantise(accel_g.clip(-4, 4), 0.122e-3), gyro_dps]).T


def _pointing_deg(turn_deg: Floats) -> tuple[Floats, Floats]:
    """Azimuth to the right and elevation upwards, of the beam against the far end."""
    beam = Rotation.from_rotvec(turn_deg, degrees=True).apply([1, 0, 0]) if len(turn_deg) else turn_deg
    sideways = np.maximum(np.hypot(beam[:, 1], beam[:, 2]), 1e-15)
    theta_deg = np.degrees(np.arctan2(sideways, beam[:, 0]))
    return -theta_deg * beam[:, 1] / sideways, theta_deg * beam[:, 2] / sideways


def _quantise(values: Floats, step: float) -> Floats:
    return (np.rint(values / step) * step).round(6)
