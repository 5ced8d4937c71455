"""One push of the phone app Sensor Logger: its readings, which way they call up, and whole samples of them.

The facts are those of PUSHING.md, UNITS.md and CROSSPLATFORM.md in tszheichoi/awesome-sensor-logger.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from swaywatch.shared.arrays import Floats, Ints
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages import channels
from swaywatch.shared.messages.channels import LATEST_TIME_S, STANDARD_GRAVITY_MPS2, Samples

_GYROS = ("gyroscope", "gyroscopeuncalibrated")
_TOTAL, _LINEAR, _GRAVITY, _RAW = "totalacceleration", "accelerometer", "gravity", "accelerometeruncalibrated"
_SENSORS = {*_GYROS, _TOTAL, _LINEAR, _GRAVITY, _RAW}
# How far from a gyro's stamp a reading may be and still stand for it. Gravity changes slowly.
_REACH_US, _GRAVITY_REACH_US = 100_000, 500_000
# Gravity's size is 1 or 9.8, by the unit. A phone on a mast stays well within this factor of it.
_NEAR_FACTOR = 1.5
# The sign that makes a resting phone's acceleration point up, for each value of `?iphone=`.
IPHONE_SIGNS = {"standardised": 1, "unstandardised": -1}


class Readings(NamedTuple):
    time_us: Ints  # (n,), rising
    xyz: Floats  # (n, 3), in the app's unit


class Push(NamedTuple):
    number: int
    session: str
    device: str
    sensors: dict[str, Readings]
    is_android: bool  # False says nothing, since only some of Android's sensors give it away
    is_test: bool


class _Reading(msgspec.Struct):
    name: str
    time: msgspec.Raw = msgspec.Raw(b"null")
    values: msgspec.Raw = msgspec.Raw(b"null")
    accuracy: float | None = None


class _Message(msgspec.Struct, rename="camel"):
    payload: list[_Reading]
    message_id: int = 0
    session_id: str = ""
    device_id: str = ""


class _Envelope(msgspec.Struct):
    payload: msgspec.Raw


class _Xyz(msgspec.Struct):
    x: float | None
    y: float | None
    z: float | None


_MESSAGE = msgspec.json.Decoder(_Message)
_ENVELOPE = msgspec.json.Decoder(_Envelope)
_XYZ = msgspec.json.Decoder(_Xyz)
_TIME_NS = msgspec.json.Decoder(Annotated[int, msgspec.Meta(ge=10**15, le=int(LATEST_TIME_S) * 10**9)])


def is_push(body: bytes) -> bool:
    """No frame has a field named `payload`."""
    if b'"payload"' not in body:
        return False
    try:
        _ENVELOPE.decode(body)
    except (ValueError, RecursionError):
        return False
    return True


def decode_push(body: bytes) -> Push:
    try:
        message = _MESSAGE.decode(body)
    except (ValueError, RecursionError) as problem:
        raise InputError(f"not a push of Sensor Logger: {problem}") from None
    rows: dict[str, dict[int, tuple[float | None, ...]]] = defaultdict(dict)
    for reading in message.payload:
        if reading.name in _SENSORS:
            time_us, xyz = _row(reading)
            rows[reading.name][time_us] = xyz
    sensors = {}
    for name, by_time in rows.items():
        times_us, values = zip(*sorted(by_time.items()), strict=True)
        sensors[name] = Readings(np.array(times_us, np.int64), np.array(values, float))
    is_android = _TOTAL in sensors or any(
        reading.accuracy is not None for reading in message.payload if reading.name in _SENSORS
    )
    is_test = all(reading.name == "test" for reading in message.payload) and bool(message.payload)
    return Push(message.message_id, message.session_id, message.device_id, sensors, is_android, is_test)


def _row(reading: _Reading) -> tuple[int, tuple[float | None, ...]]:
    try:
        time_ns = _TIME_NS.decode(reading.time)
    except ValueError:
        raise InputError(
            f"the time of a {reading.name} reading is not whole nanoseconds since 1970"
        ) from None
    try:
        return (time_ns + 500) // 1000, msgspec.structs.astuple(_XYZ.decode(reading.values))
    except ValueError as problem:
        raise InputError(f"the values of a {reading.name} reading: {problem}") from None


def shown_sign(push: Push) -> int | None:
    """The sign that makes its acceleration point up, if the push shows it.

    An iPhone has the opposite sign unless it standardises, and no push says whether it does. Nor can the
    motion tell, since a mast upside down moves in the same way. But the same switch changes the unit of the
    uncalibrated accelerometer.
    """
    if push.is_android:
        return 1
    if _RAW in push.sensors:
        size = float(np.median(np.linalg.norm(np.clip(push.sensors[_RAW].xyz, -1e6, 1e6), axis=1)))
        for gravity, sign in ((1.0, -1), (STANDARD_GRAVITY_MPS2, 1)):
            if gravity / _NEAR_FACTOR < size < gravity * _NEAR_FACTOR:
                return sign
    return None


def gyro_of(sensors: Mapping[str, Readings]) -> Readings | None:
    return next((sensors[name] for name in _GYROS if name in sensors), None)


def feels_gravity(sensors: Mapping[str, Readings]) -> bool:
    """`accelerometer` alone does not."""
    return _TOTAL in sensors or _RAW in sensors or (_LINEAR in sensors and _GRAVITY in sensors)


def whole_samples(gyro: Readings, sensors: Mapping[str, Readings], sign: int | None) -> Samples:
    """One for each reading of the gyro. With no sign the acceleration is missing, so up is unknown."""
    values = np.full((len(gyro.time_us), channels.WIDTH), np.nan, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        values[:, channels.GYRO] = gyro.xyz * math.degrees(1)
        if sign and feels_gravity(sensors):
            values[:, channels.ACCEL] = sign * _acceleration_g(sensors, gyro.time_us, sign)
    return Samples(gyro.time_us, values)


def _acceleration_g(sensors: Mapping[str, Readings], time_us: Ints, sign: int) -> Floats:
    if _TOTAL in sensors:
        return _resampled(sensors[_TOTAL], time_us) / STANDARD_GRAVITY_MPS2
    if _LINEAR in sensors and _GRAVITY in sensors:
        gravity = _resampled(sensors[_GRAVITY], time_us, _GRAVITY_REACH_US)
        return (_resampled(sensors[_LINEAR], time_us) + gravity) / STANDARD_GRAVITY_MPS2
    return _resampled(sensors[_RAW], time_us) / (STANDARD_GRAVITY_MPS2 if sign > 0 else 1)


def _resampled(readings: Readings, time_us: Ints, reach_us: int = _REACH_US) -> Floats:
    own_us = readings.time_us
    xyz = np.column_stack([np.interp(time_us, own_us, column) for column in readings.xyz.T])
    is_near = np.searchsorted(own_us, time_us - reach_us) < np.searchsorted(own_us, time_us + reach_us)
    return np.where(is_near[:, None], xyz, np.nan)


def joined(before: Readings | None, new: Readings) -> Readings:
    """With the last reading of the push before, which the first stamps of this one's gyro may need."""
    if before is None or before.time_us[-1] >= new.time_us[0]:
        return new
    return Readings(np.append(before.time_us[-1], new.time_us), np.vstack([before.xyz[-1], new.xyz]))
