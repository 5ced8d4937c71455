"""The command's flags, and the checks that need no sensor."""

import argparse
import math
import os
import ssl
from importlib.metadata import version
from pathlib import Path
from urllib.parse import SplitResult, quote, urlsplit

from swaywatch_agent.notes import log
from swaywatch_agent.samples import InputError
from swaywatch_agent.transports import Http, Mqtt, Transport

_MOST_ID_BYTES = 200
# No dish's beam is wider. A larger number is its gain in dBi, or its size in centimetres.
_WIDEST_BEAM_DEG = 15


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(
        "swaywatch-agent",
        description="Send an IMU's samples to swaywatch. With no --iio or --serial, read standard input.",
        allow_abbrev=False,
    )
    flags.add_argument("--version", action="version", version=version("swaywatch-agent"))
    group = flags.add_argument_group("where to")
    add, one_of = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--link", required=True, metavar="ID", help="the link's id in the inventory")
    add("--url", required=True, help="http://, https://, mqtt:// or mqtts://, then HOST[:PORT]")
    add("--token-file", type=Path, metavar="FILE", help="holds the bridge's token, or the MQTT password")
    add("--ca-file", type=Path, metavar="FILE", help="the authorities to trust (default: the system's)")
    add("--mqtt-username", metavar="NAME", help="default: the id as it stands in the topic")
    add("--mqtt-topic", default="swaywatch/raw/{link}", metavar="TOPIC", help="default: %(default)s")
    add("--spool", type=Path, metavar="FILE", help="default: ~/.local/state/swaywatch-agent/ID.spool")
    add("--spool-mb", type=_positive, default=100, metavar="MB", help="its size (default: %(default)s)")
    one_of(
        "--fast", action="store_true", help="send every 20 ms, and not 100, for a link that a modem follows"
    )
    one_of(
        "--thin-calm",
        type=_positive,
        metavar="DEG",
        help="the dish's 3 dB beamwidth: while it is calm, send 25 Hz once a second (default: never)",
    )
    group = flags.add_argument_group("from where")
    add, one_of = group.add_argument, group.add_mutually_exclusive_group().add_argument
    one_of("--iio", nargs="*", metavar="DEVICE", help="Linux IIO; name the devices if there are several")
    one_of("--serial", type=Path, metavar="PORT", help="such as /dev/ttyUSB0")
    one_of("--play", action="store_true", help="play a recording in real time, on the present clock")
    add(
        "--rate", type=_positive, metavar="HZ", help="asked of IIO (default: 100), or of lines with no time_s"
    )
    add("--iio-trigger", metavar="NAME", help="default: the one that is set, or else the chip's own")
    add("--iio-root", type=Path, default=Path("/"), metavar="DIR", help="where sys/ and dev/ are")
    add("--finest-range", action="store_true", help="set the IIO devices to their smallest scales")
    add("--baud", type=int, default=115200, help="default: %(default)s")
    add("--witmotion", action="store_true", help="read WitMotion's frames, and not lines")
    add("--columns", metavar="NAMES", help="the header, for lines that come without one")
    add("--with-level", action="store_true", help="send rssi_dbm and tx_power_dbm too")
    add("--start", type=_positive, metavar="UNIX_S", help="with --play: when the first sample is due")
    return flags


def _positive(text: str) -> float:
    try:
        if 0.001 <= (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0.001")


def check(given: argparse.Namespace) -> None:
    if not given.link.isprintable() or not 0 < len(given.link.encode()) <= _MOST_ID_BYTES:
        raise InputError(f"--link takes 1 to {_MOST_ID_BYTES} bytes of printable text")
    if given.start and not (given.play and 1e9 < given.start < 7e9):
        raise InputError("--start goes with --play, and takes seconds since 1970")
    if given.thin_calm and given.thin_calm > _WIDEST_BEAM_DEG:
        raise InputError(f"--thin-calm takes the dish's beamwidth in degrees, of at most {_WIDEST_BEAM_DEG}")
    if given.iio is None and (given.iio_trigger or given.finest_range):
        raise InputError("--iio-trigger and --finest-range need --iio")
    if (given.iio is not None) + given.witmotion + bool(given.columns or given.with_level) > 1:
        raise InputError("--iio, --witmotion and the flags for lines, --columns and --with-level, do not mix")


def spool_path(given: argparse.Namespace) -> Path:
    if given.spool:
        return Path(given.spool)
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return state / "swaywatch-agent" / f"{quote(given.link, safe='')}.spool"


def transport(given: argparse.Namespace) -> Transport:
    url = _url(given.url)
    is_http, tls = url.scheme.startswith("http"), _tls(url, given.ca_file)
    secret = _secret(given.token_file, is_http) if given.token_file else None
    if secret and not tls and url.hostname not in ("localhost", "127.0.0.1", "::1"):
        log.warning("the token travels unencrypted; use %ss://", url.scheme)
    if is_http:
        return Http(url, secret, tls, compresses=bool(given.thin_calm))
    level = "".join(quote(letter, safe="") if letter in "/+#% " else letter for letter in given.link)
    topic = given.mqtt_topic.replace("{link}", level)
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise InputError("--mqtt-topic must be a topic, with no wildcard")
    return Mqtt(url, topic, given.mqtt_username or level, secret, tls)


def _url(text: str) -> SplitResult:
    """No message quotes it, since it may hold a secret."""
    try:
        url = urlsplit(text)
        (url.hostname or "").encode("idna")
        is_plain = url.path.isascii() and " " not in text and url.port != 0
        if url.scheme in ("http", "https", "mqtt", "mqtts") and url.hostname and is_plain:
            if "@" in url.netloc or url.query:
                raise InputError("--url must hold no login or query; use --token-file")
            return url
    except ValueError:
        pass
    raise InputError("--url must be http://, https://, mqtt:// or mqtts://, then HOST[:PORT]")


def _tls(url: SplitResult, ca_file: Path | None) -> ssl.SSLContext | None:
    if not url.scheme.endswith("s"):
        if ca_file:
            raise InputError(f"--ca-file is given, so --url must start with {url.scheme}s://")
        return None
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise InputError("--ca-file does not name a readable PEM certificate") from None


def _secret(path: Path, is_token: bool) -> str:
    """No message quotes the path: it is a common slip to give the secret in its place."""
    try:
        secret = path.read_text(encoding="utf-8-sig").strip()
    except (OSError, ValueError):
        raise InputError("--token-file does not name a readable file of UTF-8") from None
    if not secret or not secret.isprintable() or (is_token and not secret.isascii()):
        raise InputError("--token-file must hold one token or password, on one line")
    # The bridge's own file for one link will do: its line is the token and then the link.
    return secret.split()[0] if is_token else secret
