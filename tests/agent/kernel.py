"""A stand-in for Linux's IIO interface: sysfs as plain files, and /dev/iio:deviceN as a FIFO.

It packs a scan from what has been enabled. The reference is the layout of a C struct, through ctypes,
since that is how drivers build theirs.
"""

import ctypes
import os
import re

from tests.support.processes import wait_for

_STORAGE = {8: ctypes.c_uint8, 16: ctypes.c_uint16, 32: ctypes.c_uint32, 64: ctypes.c_uint64}


def axes(kind, scan_type):
    return {f"in_{kind}_{axis}": scan_type for axis in "xyz"}


def trigger(root, number, name, **attributes):
    _write(root / f"sys/bus/iio/devices/trigger{number}", {"name": name, **attributes})


def _write(folder, attributes):
    for name, value in attributes.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{value}\n")


class Chip:
    def __init__(self, root, number, name, types, attributes, is_merged=True):
        """`types` is in the order of the scan's indices."""
        self.folder, self._types = root / f"sys/bus/iio/devices/iio:device{number}", types
        self._buffer, self._scan = ("buffer0", "buffer0") if is_merged else ("buffer", "scan_elements")
        files = {"name": name, "current_timestamp_clock": "realtime"}
        files |= {f"{self._buffer}/enable": 0, f"{self._buffer}/length": 2}
        for index, (element, scan_type) in enumerate(types.items()):
            for ending, value in {"en": 0, "index": index * 2, "type": scan_type}.items():
                files[f"{self._scan}/{element}_{ending}"] = value
        _write(self.folder, files | attributes)
        (root / "dev").mkdir(exist_ok=True)
        os.mkfifo(node := root / "dev" / self.folder.name)
        self._node = os.open(node, os.O_RDWR)

    def __getitem__(self, attribute):
        return (self.folder / attribute).read_text().strip()

    def push(self, scans):
        """Each maps elements to raw values."""
        wait_for(lambda: self[f"{self._buffer}/enable"] == "1", "the buffer to be enabled")
        enabled = [name for name in self._types if self[f"{self._scan}/{name}_en"] == "1"]
        types = {
            name: re.fullmatch(r"(.)e:.(\d+)/(\d+)>>(\d+)", self._types[name]).groups() for name in enabled
        }
        fields = [(name, _STORAGE[int(types[name][2])]) for name in enabled]
        layout = type("Scan", (ctypes.Structure,), {"_fields_": fields})
        for scan in scans:
            packed = bytearray(b"\xa5" * ctypes.sizeof(layout))
            for name, (order, *sizes) in types.items():
                bits, storage_bits, shift = map(int, sizes)
                mask, at = (2**bits - 1) << shift, getattr(layout, name).offset
                # The unused bits are set, as a chip's status bits may be.
                word = (scan[name] << shift) & mask | (2**storage_bits - 1) & ~mask
                size = storage_bits // 8
                packed[at : at + size] = word.to_bytes(size, "big" if order == "b" else "little")
            os.write(self._node, packed)

    def close(self):
        os.close(self._node)
