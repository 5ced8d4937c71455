import gzip

import numpy as np
import pytest

from swaywatch.api import InputError
from swaywatch.shared.recordings.files import Recording, read_pattern

CLEAN = "time_s,gyro_x_dps,rssi_dbm\n" + "".join(f"{n / 100},{n / 8},-4{n % 10}.5\n" for n in range(30))
SAVED = {
    "windows": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "title and blank rows": ("Mast Å\n\n" + CLEAN.replace("\n", "\n,,\n")).encode("cp1252"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()).encode(),
    "spelt-out header": CLEAN.replace("time_s", "Time (s)").replace("rssi_dbm", " RSSI [dBm]").encode(),
    "two logs joined": CLEAN.replace("0.2,", "time_s,gyro_x_dps,rssi_dbm\n0.2,").encode(),
}


def read(tmp_path, content):
    (tmp_path / "in.csv").write_bytes(content)
    recording = Recording(tmp_path / "in.csv")
    (samples,) = recording
    return samples, recording.notes


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_values(tmp_path, form):
    samples, notes = read(tmp_path, SAVED[form])
    assert samples.time_us.tolist() == list(range(0, 300_000, 10_000))
    assert samples.values[:, 3].tolist() == [n / 8 for n in range(30)]
    assert samples.values[:, 6].tolist() == [-40.5 - n % 10 for n in range(30)]
    assert not notes


def test_a_bad_cell_drops_its_channel_and_is_named(tmp_path):
    samples, notes = read(tmp_path, CLEAN.replace("0.03,0.375", "0.03,ERR").encode())
    assert np.isnan(samples.values[3, 3])
    assert samples.values[3, 6] == -43.5
    assert "gyro_x_dps is not usable in 1 rows, first in line 5 ('ERR')" in notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (CLEAN[:27].encode(), "no rows"),
        (CLEAN.replace("time_s", "when").encode(), "line 1: no column is named time_s"),
        (CLEAN.replace(".", ",").encode(), "line 2: .* decimal commas"),
        (CLEAN.replace("-4", "1").replace(",10.5", ",15").encode(), "rssi_dbm is 15"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (b"time_s,rssi_dbm\n1700000000000,-40\n", "must be in seconds"),
    ],
)
def test_an_unusable_file_is_refused_with_its_place_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"in.csv.*{cause}"):
        read(tmp_path, content)


def test_a_pattern_names_its_bad_line(tmp_path):
    (tmp_path / "p.csv").write_text("angle_deg,gain_db\n0,0\n1,minus three\n")
    with pytest.raises(InputError, match="line 3: gain_db is 'minus three'"):
        read_pattern(tmp_path / "p.csv")
