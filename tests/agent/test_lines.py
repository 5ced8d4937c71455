import json
import math
import os
import pty
import struct
import termios
import time

import numpy as np
import pytest

from swaywatch_agent.lines import Lines
from swaywatch_agent.samples import VALUES, InputError
from swaywatch_agent.witmotion import WitMotion
from tests.agent.box import HEADER, admitted, lines, rows
from tests.support.processes import wait_for

NAMES = HEADER.strip().split(",")
ROWS = [[0.5, 0.1, 0, 1, 1.5, -2, 3, -40], [0.51, 0.2, 0, 1, 2.5, -2, 3, -41]]
CSV = HEADER + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def parse(text, columns=None, with_level=False, midway=False, piece=1):
    reader, data = Lines("input", columns, with_level, midway), text.encode()
    chunks = [data[at : at + piece] for at in range(0, len(data), piece)]
    found = [reading for chunk in [*chunks, b""] for reading in reader.feed(chunk)]
    return [[time_us, *VALUES.unpack(values)] for time_us, values in found]


@pytest.mark.parametrize("piece", [1, 4096])
@pytest.mark.parametrize(
    "text",
    [
        CSV,
        "\ufeff" + CSV.replace("\n", "\r\n").rstrip(),
        CSV.replace(",", ";").replace(".", ","),
        "IMU v1.2, gyro found\n\n" + CSV.replace(",", ", ").replace("\n0.51", f"\n0.5,0.\n{HEADER}0.51"),
        "".join(json.dumps(dict(zip(NAMES, row, strict=True))) + "\n" for row in ROWS),
        "gyro_z_radps,gyro_y_dps,gyro_x_dps,accel_z_mps2,accel_y_g,accel_x_g,time_s\n"
        + "".join(f"{math.radians(3)},-2,{row[4]},9.80665,0,{row[1]},{row[0]}\n" for row in ROWS),
    ],
    ids=["plain", "windows", "semicolons", "a board that restarts", "json", "si"],
)
def test_every_form_gives_the_same_readings_without_the_level(text, piece):
    expected = [[row[0] * 1e6, *row[1:7], *[math.nan] * 3] for row in ROWS]
    np.testing.assert_allclose(parse(text, piece=piece), expected, rtol=1e-6)


def test_the_level_is_sent_if_asked_for_and_a_bad_value_costs_only_its_channel():
    first, _ = parse(CSV.replace("1.5", "ovf"), with_level=True)
    assert (math.isnan(first[4]), first[5], first[7]) == (True, -2, -40)


def test_a_ports_first_and_last_lines_may_be_cut_and_are_not_used():
    found = parse("5,2,3\n15,2,3\n15,2,", "gyro_x_dps,gyro_y_dps,gyro_z_dps", midway=True)
    assert [(row[0], row[4]) for row in found] == [(None, 15)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSV.removeprefix(HEADER), "line 2: expected JSON, or a header"),
        (CSV.replace("rssi_dbm", "gyro_x_radps"), "two columns"),
        (CSV.replace("\n0.5", "\n12:00:0"), "time_s is not a number"),
        ('{"gx": 1}\n', "lacks gyro_x_dps"),
    ],
)
def test_input_that_gives_nothing_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def wit(kind, *counts):
    frame = struct.pack("<BB4h", 0x55, kind, *counts, 0x5555)
    return frame + bytes([sum(frame) % 256])


def test_witmotion_keeps_its_count_through_damage():
    accel, gyro, angles = wit(0x51, 0x5155, -2048, 2048), wit(0x52, 16384, -1, 0), wit(0x53, 1, 2, 3)
    data = gyro[4:] + accel + gyro + angles + accel + gyro[:5] + gyro[6:] + accel[1:-1] + accel + gyro
    reader = WitMotion("port")
    found = [VALUES.unpack(each.values)[1:6] for byte in data for each in reader.feed(bytes([byte]))]
    whole = [-1, 1, 1000, -2000 / 32768, 0]
    np.testing.assert_allclose(found, [whole, [-1, 1, *[math.nan] * 3], whole])


def test_witmotions_zeroed_gyro_is_not_passed_on_as_a_still_dish(caplog):
    found = WitMotion("port").feed((wit(0x51, 0, 0, 2048) + wit(0x52, 0, 0, 0)) * 300 + wit(0x52, 0, 1, 0))
    assert [math.isnan(VALUES.unpack(found[at].values)[3]) for at in (0, 299, 300)] == [False, True, False]
    assert "auto-zero" in caplog.text


def test_the_wrong_speed_is_named():
    reader = WitMotion("port")
    with pytest.raises(InputError, match="--baud"):
        list(map(reader.feed, [bytes(range(256))] * 20))


@pytest.mark.parametrize(
    ("flags", "data"),
    [
        ([], (HEADER + lines(0, 30, first_s=12)).encode()),
        # The counts 3, 10, 13, 17 and 19 are bytes that a terminal would act on.
        (
            ["--witmotion", "--rate", 100],
            b"".join(wit(0x51, 0, 0, 2048) + wit(0x52, k, 0, 0) for k in range(30)),
        ),
    ],
    ids=["lines", "witmotion"],
)
def test_a_serial_port_is_read_raw_until_it_goes(sink, start_agent, flags, data):
    master, port = pty.openpty()
    before_s = time.time()
    agent = start_agent(sink.url, "--serial", os.ttyname(port), "--baud", 230400, *flags)
    wait_for(lambda: "reading /dev/pts" in agent.log, "the port to be open")
    assert termios.tcgetattr(port)[4] == termios.B230400
    os.write(master, data)
    wait_for(lambda: len(admitted(sink.frames)) == 30, "the samples")
    os.close(master)
    os.close(port)
    assert "has gone" in agent.finish(status=1)
    time_us, values = rows(sink.frames)
    np.testing.assert_allclose(values[:, 3], np.arange(30) * (2000 / 32768 if flags else 1))
    assert set(np.diff(time_us)) == {10_000}
    assert before_s - 1 < time_us[0] / 1e6 < time.time()
