"""What to do about an event, as an action and in words."""

from typing import NamedTuple

from swaywatch.shared.messages.results import Action, End, Kind, Realignment, SensorFault, SetUpStatus
from swaywatch.shared.messages.words import turns_in_words


class Advice(NamedTuple):
    end: End
    action: Action
    words: str


STIFFEN = Advice(End.NEAR, Action.STIFFEN, "This end's sway costs signal. Stiffen the mast or its bracket.")
MILD_SWAY = Advice(
    End.NEAR, Action.WAIT, "This end's sway costs a little signal. Wait, and stiffen the mast if it grows."
)
UNPROVEN_SWAY = Advice(
    End.NEAR,
    Action.WAIT,
    "The gyro shows sway that would cost signal, but the level has not borne it out. Wait for gusts, and "
    "mend any sensor fault, before a crew is sent.",
)
SWAY_OFF_TARGET = Advice(
    End.NEAR,
    Action.REALIGN,
    "This sway would cost little if the dish rested on the far end. Realign it first.",
)
FAR_MAST = Advice(
    End.FAR,
    Action.INSPECT,
    "The level ripples like sway, but this end's gyro does not show it. Inspect the far mast.",
)
BRIEF_RIPPLE = "The level ripples like sway, but too briefly to send a crew. Wait, and see if it goes on."
UNPROVEN_RIPPLE = Advice(
    End.EITHER,
    Action.WAIT,
    "The level ripples like sway, but this end's gyro has not been shown to agree with it, so the sway may "
    "be at either end. Wait for gusts, and mend any sensor fault, before a crew is sent.",
)
EITHER_MAST = Advice(
    End.EITHER, Action.INSPECT, "The level ripples like sway, and no gyro works here. Inspect both masts."
)
REALIGN = Advice(End.NEAR, Action.REALIGN, "The dish rests off the far end.")
NOT_YET_OBSERVABLE = Advice(
    End.NEAR,
    Action.WAIT,
    "The dish seems to rest off the far end, but which way to turn it is not yet observable. "
    "Wait for wind: sway will show it.",
)
# What is missing, while the filter's status is one of these and it names no direction.
NO_DIRECTION: dict[SetUpStatus | None, Advice] = {
    SetUpStatus.LEARNING: Advice(
        End.NEAR,
        Action.WAIT,
        "The dish seems to rest off the far end, but which way to turn it is not yet observable: more than "
        "one delay of the level or one lobe still fits, and they give other turns. Wait for gusts, or poll "
        "the level more often.",
    ),
    SetUpStatus.DISAGREES: Advice(
        End.NEAR,
        Action.CHECK_SETUP,
        "The dish seemed to rest off the far end, but the gyro and the level disagree. Send no crew to turn "
        "it until the sensor fault is mended.",
    ),
}
ON_SIDE_LOBE = Advice(
    End.NEAR,
    Action.REALIGN,
    "The dish seems to be aimed on a side lobe, about 1.6 beamwidths off. Which way is not observable "
    "there. Sweep it through the null on each side, to the far higher level of the main lobe.",
)
REALIGN_BLIND = Advice(
    End.NEAR,
    Action.REALIGN,
    "The dish rests off the far end. Realign it by the level: which way to turn is observable only with "
    "the two-axis model, a gyro and an accelerometer.",
)
CAME_BACK = Advice(
    End.NEAR,
    Action.WAIT,
    "The dish rested off the far end, and that no longer costs 1 dB. If no crew turned it, wind or sun "
    "bends the mast.",
)
# Of the kinds whose advice never changes.
FIXED = {
    Kind.PATH_FADE: Advice(
        End.PATH,
        Action.WAIT,
        "The path itself faded: rain, multipath or an obstruction. Wait. If it outlasts the weather, check "
        "the far end's alignment.",
    ),
    Kind.PATTERN_MISMATCH: Advice(
        End.NEAR,
        Action.CHECK_SETUP,
        "The level does not follow the antenna pattern at the gyro's angle, so θ is less sure. Check the "
        "pattern file and the gyro's unit. Multipath does this too.",
    ),
    Kind.FEED_DISPLACEMENT: Advice(
        End.NEAR,
        Action.WAIT,
        "The mast is tall for so short a hop. Its lean moves the feed enough to shift the far end's "
        "bearing, which no gyro sees, so θ is less sure.",
    ),
}
_DEAD_AXIS = (
    "The gyro's {} axis is stuck or missing, so the level's ripple may be this end's sway or the far end's. "
    "Check the IMU."
)
_FAULT_WORDS = {
    SensorFault.FLAT_LEVEL: (
        "The gyro shows harmful sway, but the level stays flat. Either the RSSI is stuck, or the gyro shows "
        "what the beam does not do, such as a fan's vibration aliased by polling. Check that the RSSI "
        "updates, and the gyro's filter and unit."
    ),
    SensorFault.GYRO_TOO_SMALL: (
        "The level follows this end's gyro, which reads too little to move it so. Check the gyro's range and "
        "unit, such as rad/s sent as °/s. If both are right, the beam is narrower than the inventory says."
    ),
    SensorFault.GYRO_TOO_LARGE: (
        "The gyro swings further than the level shows. Check the gyro's range and unit, such as °/s sent as "
        "rad/s, or raw counts. If both are right, the beam is wider than the inventory says."
    ),
    SensorFault.DEAD_GYRO_X: _DEAD_AXIS.format("x"),
    SensorFault.DEAD_GYRO_Y: _DEAD_AXIS.format("y"),
    SensorFault.DEAD_GYRO_Z: _DEAD_AXIS.format("z"),
    SensorFault.CLOCKS_DIFFER: (
        "The level ripples as this end's sway would make it, but out of step. Check that the IMU and the "
        "RSSI are stamped by one clock. If they are, the far end sways at nearly this frequency."
    ),
}
FAULTS = {fault: Advice(End.NEAR, Action.CHECK_SETUP, words) for fault, words in _FAULT_WORDS.items()}


def with_turns(realignment: Realignment) -> str:
    turns, gain_db = turns_in_words(realignment), realignment.gain_db
    words = f"{REALIGN.words} Standing behind it, turn it {turns}, to win back about {gain_db:.1f} dB."
    for name, turn in (("azimuth", realignment.azimuth), ("elevation", realignment.elevation)):
        if turn is None:
            words += f" Its {name} is not yet observable."
        elif turn.direction == "up_or_down" and turn.is_needed:
            words += " Set the link's facing to learn whether up or down."
    return words
