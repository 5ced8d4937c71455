import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from swaywatch.shared.messages.radio import decode_record
from swaywatch.shared.messages.topics import Topic
from swaywatch_agent.samples import InputError, Sample, pack
from swaywatch_agent.spool import SLOT_BYTES, Spool
from tests.agent.box import COMMAND, HEADER, admitted, lines, rows
from tests.services.bridge.servers import ROOT, TOKEN, stored
from tests.support.processes import wait_for
from tests.support.programs import need
from tools.kafka_broker import free_port
from tools.programs import from_debian


def in_kafka(broker, link):
    frames = [decode_record(record.value)[0] for records in stored(broker, Topic.RAW) for record in records]
    return [frame for frame in frames if frame.link == link]


def test_https_to_the_real_bridge_through_an_outage(topics, pem, start_bridge, start_agent, tmp_path):
    (tmp_path / "tokens").write_text(f"{TOKEN} hill\n")
    (tmp_path / "stranger").write_text("heron-stranger-0123456789")
    url, trusting = f"https://127.0.0.1:{(port := free_port())}", ("--ca-file", pem["ca"])
    agent = start_agent(url, *trusting, "--token-file", tmp_path / "tokens", "--with-level")
    agent.write(HEADER + lines(0, 4000))
    wait_for(lambda: "not stored" in agent.log, "word of the outage")
    tls = {"BRIDGE_TLS_CERT_FILE": pem["cert"], "BRIDGE_TLS_KEY_FILE": pem["key"], "BRIDGE_TLS_PORT": port}
    start_bridge(topics, BRIDGE_TOKENS_FILE=tmp_path / "tokens", **tls).wait_ready()
    assert "sent 4000 samples; 0 wait" in agent.finish()
    time_us, values = rows(in_kafka(topics, "hill"))
    assert time_us.tolist() == [1_700_000_000_000_000 + 10_000 * k for k in range(4000)]
    assert values[:, :7].tolist() == [[0, 0, 1, k, 2, 3, -40] for k in range(4000)]

    # What is refused stays for a run with the right settings.
    refused = start_agent(url, *trusting, "--token-file", tmp_path / "stranger")
    assert "status 401" in refused.finish(HEADER + lines(4000, 4010), status=2)
    assert "heron" not in refused.log
    assert "certificate verify failed" in start_agent(url, "--token-file", tmp_path / "tokens").finish(
        status=2
    )
    start_agent(url, *trusting, "--token-file", tmp_path / "tokens").finish()
    assert admitted(in_kafka(topics, "hill")) == list(range(4010))


def test_mqtt_waits_for_the_bridge_and_outlives_mosquitto(
    topics, pem, mosquitto, start_bridge, start_agent, tmp_path
):
    url, link = f"mqtts://127.0.0.1:{mosquitto.tls_port}", "mast 7/north"
    flags = ("--ca-file", pem["ca"], "--token-file", tmp_path / "password")
    agent = start_agent(url, *flags, link=link)
    agent.write(HEADER + lines(0, 1500))
    wait_for(lambda: "No matching subscribers" in agent.log, "word that nobody listens")
    start_bridge(topics, **mosquitto.for_bridge)
    wait_for(lambda: len(admitted(in_kafka(topics, link))) == 1500, "the backlog")
    mosquitto.stop()
    agent.write(lines(1500, 2000))
    mosquitto.start()
    agent.finish()
    wait_for(lambda: admitted(in_kafka(topics, link)) == list(range(2000)), "the rest, once each")
    assert max(np.ptp(frame.samples.time_us) for frame in in_kafka(topics, link)) == 100_000

    other = start_agent(url, *flags, "--mqtt-username", "town")
    assert "Not authorized" in other.finish(HEADER + lines(0, 1), status=2)


def test_kills_and_lost_answers_lose_nothing_and_count_nothing_twice(sink, start_agent):
    """Each run has its own boot, and meets a server that stores frames and does not say so."""
    sink.status = None
    for run in range(3):
        agent, requests = start_agent(sink.url), sink.requests
        agent.write(HEADER + lines(3500 * run, 3500 * (run + 1), first_s=1_700_000_000 + 60 * run))
        wait_for(lambda: agent.spooled == 3500 * (run + 1) and sink.requests > requests, "a try")  # noqa: B023
        sink.status = 204
        wait_for(lambda: len(admitted(sink.frames)) > 3500 * run + 1000, "a part")  # noqa: B023
        sink.status = None
        agent.kill()
    sink.status = 204
    start_agent(sink.url).finish()
    assert len(next(rows(sink.frames))) > 10_500
    assert admitted(sink.frames) == list(range(10_500))


@pytest.mark.parametrize("status", [503, 200])
def test_a_full_spool_drops_the_oldest_and_says_which(sink, start_agent, tmp_path, status):
    sink.status = status
    agent = start_agent(sink.url, "--spool-mb", 0.052512)
    agent.write(HEADER + lines(0, 3000))
    wait_for(lambda: agent.spooled == 3000, "the input to be read")
    seen = sink.requests
    wait_for(lambda: sink.requests > seen, "the end of any request that began before")
    sink.status = 204
    wait_for(lambda: sink.frames, "the first frames")
    drops = re.findall(r"dropped the oldest (\d+) samples, (\S+) to (\S+)", agent.finish())
    assert (tmp_path / "spool").stat().st_size == 52_512
    assert admitted(sink.frames) == list(range(2000, 3000))
    assert sum(int(count) for count, *_ in drops) == 2000
    assert (drops[0][1], drops[-1][2]) == ("2023-11-14T22:13:20+00:00", "2023-11-14T22:13:39+00:00")


def test_a_played_recording_comes_in_short_frames_on_the_present_clock(sink, start_agent):
    before_s = time.time()
    start_agent(sink.url, "--play").finish(HEADER + lines(0, 100, first_s=0))
    time_us, values = rows(sink.frames)
    assert before_s < time_us[0] / 1e6 < time_us[-1] / 1e6 < time.time()
    assert np.diff(time_us).tolist() == [10_000] * 99
    assert len(sink.frames) >= 10
    assert np.isnan(values[:, 6]).all()


def test_fast_sends_shorter_frames_and_the_same_samples(sink, start_agent):
    start_agent(sink.url, "--play", "--fast").finish(HEADER + lines(0, 300, first_s=0))
    assert np.diff(next(rows(sink.frames))).tolist() == [10_000] * 299
    # Without the flag no more than a frame in each 100 ms is sent, which would be 31.
    assert len(sink.frames) > 40


def test_a_played_recording_without_times_has_no_gap(sink, start_agent):
    text = "gyro_x_dps,gyro_y_dps,gyro_z_dps\n" + "1,2,3\n" * 700
    start_agent(sink.url, "--play", "--rate", 1000).finish(text)
    assert np.diff(next(rows(sink.frames))).tolist() == [1000] * 699


def test_the_spool_survives_a_power_cut_and_guards_what_it_holds(tmp_path, caplog):
    path, size = tmp_path / "spool", 512 + 10 * SLOT_BYTES
    samples = [Sample(1, k, pack([k])) for k in range(14)]
    spool = Spool(path, "hill", size)
    spool.append(samples[:8])
    spool.forget(spool.oldest(6, 99))
    before = path.read_bytes()
    spool.append(samples[8:])
    with pytest.raises(InputError, match="in use"):
        Spool(path, "hill", size)
    spool.close()
    # The header reached the card, but two slots still hold the last turn's samples.
    after, end = path.read_bytes(), 512 + 2 * SLOT_BYTES
    path.write_bytes(after[:512] + before[512:end] + after[end:])
    with pytest.raises(InputError, match="unsent samples of link 'hill'"):
        Spool(path, "town", size)
    spool, found = Spool(path, "hill", 2 * size), []
    while len(spool):
        spool.forget(batch := spool.oldest(99, 99))
        found += batch.samples
    assert found == samples[6:10] + samples[12:]
    assert "dropped 2 samples that are damaged" in caplog.text

    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="is no spool"):
        Spool(tmp_path / "notes", "hill", size)
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "text", "cause"),
    [
        (["--url", "http://me:heron@127.0.0.1"], "", "no login"),
        (["--url", "127.0.0.1:80"], "", "--url must be"),
        (["--token-file", "heron"], "", "readable file"),
        (["--thin-calm", "42.5"], "", "beamwidth in degrees"),
        (["--thin-calm", "2", "--fast"], "", "not allowed with"),
        (["--link", ""], "", "--link takes"),
        (["--serial", "/dev/null"], "", "not a serial port"),
        ([], HEADER + lines(0, 9, first_s=1.7e12), "is its unit seconds"),
        ([], "gyro_x_dps,gyro_y_dps,gyro_z_dps\n1,2,3\n", "give --rate"),
    ],
)
def test_bad_input_is_named(sink, start_agent, flags, text, cause):
    said = start_agent(sink.url, *flags).finish(text, status=2)
    assert cause in said
    assert "heron" not in said


def test_it_imports_nothing_heavy():
    code = "import sys, swaywatch_agent.main; print(*{name.split('.')[0] for name in sys.modules})"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"swaywatch", "numpy", "numba", "faust", "polars", "msgspec"} & set(imported)


def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path):
    analyze = need(from_debian, "systemd-analyze", "systemd")
    unit = Path(shutil.copy(ROOT / "agent/systemd/swaywatch-agent.service", tmp_path))
    unit.write_text(unit.read_text().replace("/opt/swaywatch-agent/bin/swaywatch-agent", str(COMMAND)))
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, unit.name in verified.stderr) == (0, False), verified.stderr
    # An exposure of at most 2.0, on systemd's scale of 10.
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)
