"""A link's entry as plain fields.

Making a `Link` fits its beam, which for a fleet of many frequencies would take most of an import's time.
"""

import hashlib
from functools import lru_cache
from typing import Any

import msgspec

from swaywatch.shared.antenna.lobe import fit_main_lobe
from swaywatch.shared.antenna.pattern import Pattern
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.links import Link

# Those of `Link`'s fields that differ from their defaults. A pattern is held as JSON, which links share.
Entry = dict[str, Any]

PATTERNS = ("pattern", "vertical_pattern")
# Kafka's default limit, with room for the key.
_MAX_PATTERN_BYTES = 1_000_000
_FIELDS = {field.name: field for field in msgspec.structs.fields(Link)}
_STAND_IN: Entry = {"pattern": Pattern((0, 1, 2, 3), (0, -1, -4, -9)), "vertical_pattern": None, "dish": None}
_DECODER = msgspec.json.Decoder(dict[str, msgspec.Raw])


def make_entry(fields: dict[str, Any]) -> Entry:
    """Raises InputError for what ingest would refuse. An antenna has been checked as it was made."""
    entry = {name: value for name, value in fields.items() if value != _FIELDS[name].default}
    if ("pattern" in entry) == ("dish" in entry):
        raise InputError("a link needs either a pattern or a dish")
    if sum(len(entry.get(name, b"")) for name in PATTERNS) > _MAX_PATTERN_BYTES:
        raise InputError(f"its patterns take over {_MAX_PATTERN_BYTES} bytes; keep only the main lobes")
    Link(**entry | _STAND_IN)
    if "dish" in entry:
        entry.setdefault("frequency_ghz", entry["dish"].frequency_ghz)
    return entry


def as_json(pattern: Pattern) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(pattern))


def decode_entry(value: bytes) -> Entry | None:
    """None for one that ingest refuses."""
    try:
        fields = _DECODER.decode(value.removeprefix(b"\xef\xbb\xbf"))
        return make_entry({name: _field(name, bytes(text)) for name, text in fields.items()})
    except (ValueError, KeyError, RecursionError, msgspec.DecodeError):
        return None


@lru_cache(maxsize=4096)
def _field(name: str, text: bytes) -> Any:
    value = msgspec.json.decode(text, type=_FIELDS[name].type)
    if isinstance(value, Pattern):
        fit_main_lobe(value)
        return as_json(value)
    return value


def differences(old: Entry, new: Entry) -> list[str]:
    """In words, for each field."""
    return [
        f"{name} {_shown(name, old)} -> {_shown(name, new)}"
        for name in _FIELDS
        if old.get(name) != new.get(name)
    ]


def _shown(name: str, entry: Entry) -> str:
    value = entry.get(name, _FIELDS[name].default)
    if value is None:
        return "none"
    if name == "dish":
        return f"{value.diameter_m:g} m at {value.frequency_ghz:g} GHz"
    return f"file {pattern_name(value)}" if name in PATTERNS else msgspec.json.encode(value).decode()


def pattern_name(pattern: msgspec.Raw) -> str:
    return hashlib.sha256(pattern).hexdigest()[:12]
