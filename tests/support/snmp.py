"""Net-snmp's real agent on loopback, serving values that a test may change.

    with Snmpd(folder, siklu(-45, 10)) as agent:
        agent.set(siklu(-47))  # or: agent.play(time_s, levels_dbm, started_s)

The sheet's row is then `radio=siklu-etherhaul` and `snmp_address=agent.address`, with `agent.snmp_file`.
This file is also the program that the agent asks for those values, by its `pass_persist` protocol.
"""

import bisect
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

COMMUNITY = "c0mmunity-of-the-tests"
ENTERPRISES = "1.3.6.1.4.1."


def siklu(level_dbm, power_dbm=10):
    """In whole dB."""
    return {"31926.2.1.1.19.1": round(level_dbm), "31926.2.1.1.42.1": power_dbm}


def wavence(level_dbm, far_power_dbm=20):
    """In tenths of a dB, for `radio=nokia-wavence`."""
    return {"637.54.1.10.1.1.4.1.3.1": round(10 * level_dbm), "637.54.1.10.1.1.4.1.6.1": 10 * far_power_dbm}


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Snmpd:
    """`values` maps OIDs below `enterprises` to whole numbers or text. `config` is more of snmpd.conf."""

    def __init__(self, folder, values, config=""):
        from tests.support.programs import need
        from tools.programs import from_debian

        self._program, self.port = need(from_debian, "snmpd", "snmpd"), free_udp_port()
        self.address, self._folder = f"127.0.0.1:{self.port}", Path(folder) / f"snmpd-{self.port}"
        self._folder.mkdir(parents=True)
        self.snmp_file = self._folder / "snmp.toml"
        self.snmp_file.write_text(f'community = "{COMMUNITY}"\n')
        (self._folder / "agent.conf").write_text(
            f"rocommunity {COMMUNITY} 127.0.0.0/8\nsysName hill\nsysDescr A radio\n{config}\n"
            f"pass_persist .1.3.6.1.4.1 {sys.executable} -IS {__file__} {self._folder / 'values.json'}\n"
        )
        self.set(values)

    def set(self, values):
        self._write([0], [values])

    def play(self, time_s, levels_dbm, started_s, radio=siklu):
        """Each level holds from `started_s` plus its time, on the wall clock, until the next."""
        self._write([started_s + float(each) for each in time_s], [radio(float(dbm)) for dbm in levels_dbm])

    def _write(self, times_s, values):
        (self._folder / "next.json").write_text(json.dumps([times_s, values]))
        (self._folder / "next.json").replace(self._folder / "values.json")

    def __enter__(self):
        from tests.support.processes import wait_for

        log = self._folder / "log"
        log.write_text("")
        modules = "pass_persist,system_mib,vacm_conf,usmConf"
        flags = ["-f", "-C", "-c", self._folder / "agent.conf", "-I", modules, "-Lf", log]
        environment = os.environ | {"MIBS": "", "SNMP_PERSISTENT_DIR": str(self._folder)}
        self._process = subprocess.Popen([self._program, *flags, f"udp:{self.address}"], env=environment)
        wait_for(lambda: "NET-SNMP version" in log.read_text() or self._process.poll() is not None, "snmpd")
        assert self._process.poll() is None, log.read_text()
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()


def _answer(path):
    def numbers(oid):
        return [int(part) for part in oid.strip(".").split(".")]

    stamp = None
    while command := sys.stdin.readline().strip():
        if command == "PING":
            print("PONG", flush=True)
            continue
        asked = numbers(sys.stdin.readline().strip())
        if stamp != (stamp := (path.stat().st_ino, path.stat().st_mtime_ns)):
            times_s, values = json.loads(path.read_text())
        now = values[max(bisect.bisect(times_s, time.time()) - 1, 0)]
        rows = sorted((numbers(ENTERPRISES + oid), oid) for oid in now)
        oid = next((oid for key, oid in rows if (key == asked if command == "get" else key > asked)), None)
        kind = "string" if isinstance(now.get(oid), str) else "integer"
        print(f".{ENTERPRISES}{oid}\n{kind}\n{now[oid]}" if oid else "NONE", flush=True)


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
