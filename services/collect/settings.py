"""The file of `--snmp-file`: credentials, the addresses that each may be sent to, and users' profiles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Any

import msgspec
from gufo.snmp import user as usm

from swaywatch.services.collect.profiles import Profile, read_profiles, read_toml, shipped_profiles
from swaywatch.shared.errors import InputError

# Loopback, RFC 1918 and RFC 4193. Not link-local addresses, among which clouds serve their machines' secrets.
DEFAULT_ADDRESSES = ("127.0.0.0/8", "::1", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7")
AUTH: dict[str, type[usm.BaseAuthKey]] = {
    "md5": usm.Md5Key,
    "sha": usm.Sha1Key,
    "sha1": usm.Sha1Key,
    "sha224": usm.Sha224Key,
    "sha256": usm.Sha256Key,
    "sha384": usm.Sha384Key,
    "sha512": usm.Sha512Key,
}
# With a `c`, the key is lengthened as Cisco does it.
PRIVACY: dict[str, type[usm.BasePrivKey]] = {
    "des": usm.DesKey,
    "aes": usm.Aes128Key,
    "aes128": usm.Aes128Key,
    "aes192": usm.Aes192Key,
    "aes256": usm.Aes256Key,
    "aes192c": usm.Aes192Key,
    "aes256c": usm.Aes256Key,
}
_LEAST_PASSWORD_BYTES = 8  # RFC 3414, 11.2


class _Access(msgspec.Struct, forbid_unknown_fields=True):
    addresses: list[str] | None = None
    community: str | None = None
    user: str | None = None
    auth: str = "sha256"
    auth_password: str | None = None
    privacy: str = "aes128"
    privacy_password: str | None = None


class _File(_Access):
    radios: list[_Access] = []
    profiles: str | dict[str, Profile] = {}  # a folder of them, or they themselves
    timeout_s: Annotated[float, msgspec.Meta(ge=0.05, le=30)] = 2.0


@dataclass(frozen=True)
class SnmpSettings:
    # Each network with the arguments of a session, the narrowest first.
    logins: list[tuple[IPv4Network | IPv6Network, dict[str, Any]]] = field(repr=False)
    profiles: Mapping[str, Profile]
    timeout_s: float

    def login_for(self, address: IPv4Address | IPv6Address) -> dict[str, Any] | None:
        """None if no credentials may be sent there."""
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        if address.is_multicast or address.is_unspecified:
            return None
        return next((login for network, login in self.logins if address in network), None)


def read_snmp_file(path: Path) -> SnmpSettings:
    given = read_toml(path, _File)
    logins = []
    for number, access in enumerate(given.radios, 1):
        place = f"{path}: [[radios]] number {number}"
        if not access.addresses:
            raise InputError(f"{place}: it needs addresses")
        logins += _logins(place, access)
    # With groups, the top level need have no credentials.
    if not logins or any(
        getattr(given, name) != getattr(_File(), name) for name in _Access.__struct_fields__
    ):
        logins += _logins(str(path), given)
    logins.sort(key=lambda pair: -pair[0].prefixlen)
    profiles = dict(shipped_profiles())
    if isinstance(given.profiles, dict):
        profiles |= {name.lower(): profile for name, profile in given.profiles.items()}
    else:
        if not (folder := path.parent / given.profiles).is_dir():
            raise InputError(f"{path}: profiles must name a folder, and {folder} is none")
        profiles |= read_profiles(file for file in folder.glob("*.toml") if not file.samefile(path))
    return SnmpSettings(logins, profiles, given.timeout_s)


def _logins(place: str, access: _Access) -> list[tuple[IPv4Network | IPv6Network, dict[str, Any]]]:
    if bool(access.community) == bool(access.user):
        raise InputError(f"{place}: give either a community, for SNMP v2c, or a user, for v3")
    if access.community and (access.auth_password or access.privacy_password):
        raise InputError(f"{place}: passwords go with a user, not with a community")
    login: dict[str, Any] = {"user": _user(place, access)} if access.user else {"community": access.community}
    logins = []
    for number, text in enumerate(DEFAULT_ADDRESSES if access.addresses is None else access.addresses, 1):
        try:
            logins.append((ip_network(text.strip()), login))
        except ValueError:
            raise InputError(
                f"{place}: item {number} of addresses is no IP address, nor a network such as 10.1.0.0/16"
            ) from None
    return logins


def _user(place: str, access: _Access) -> usm.User:
    auth_name, privacy_name = (text.lower().replace("-", "") for text in (access.auth, access.privacy))
    for name, chosen, offered in (("auth", auth_name, AUTH), ("privacy", privacy_name, PRIVACY)):
        if chosen not in offered:
            raise InputError(f"{place}: {name} must be one of {', '.join(offered)}")
        password = getattr(access, f"{name}_password")
        if password is not None and len(password.encode()) < _LEAST_PASSWORD_BYTES:
            raise InputError(f"{place}: {name}_password must have {_LEAST_PASSWORD_BYTES} characters or more")
    if access.privacy_password and not access.auth_password:
        raise InputError(f"{place}: privacy_password needs auth_password")
    auth = AUTH[auth_name]

    def key(kind: type[Any], password: str | None) -> Any:
        # Hashing a password takes milliseconds, so it is done once and not for each session.
        return password and kind(auth.get_master_key(password.encode()), key_type=usm.KeyType.Master)

    return usm.User(
        access.user or "",
        auth_key=key(auth, access.auth_password),
        priv_key=key(PRIVACY[privacy_name], access.privacy_password),
        key_expansion=usm.KeyExpansion.Cisco if privacy_name.endswith("c") else usm.KeyExpansion.Blumenthal,
    )
