"""Records that Python packs for a kernel, or unpacks from one."""

import numpy as np
import pytest

from swaywatch.services.correlate.named import Named
from swaywatch.services.correlate.said import Said
from swaywatch.services.estimator.two_axis.seconds import Start
from swaywatch.services.estimator.two_axis.summary import Extras, Figures
from swaywatch.shared.compiled.records import layout, packing
from swaywatch.shared.messages.results import Causes, Summary


@pytest.mark.parametrize("record", [Start, Figures, Extras, Said, Named])
def test_python_and_kernels_see_the_same_values(record):
    kernels, flat = np.zeros(1, layout(record)), []
    for at, name in enumerate(kernels.dtype.names, 1):
        kernels[name] = at
        flat += kernels[name].ravel().tolist()
    assert list(packing(record).unpack(kernels.tobytes())) == flat


@pytest.mark.parametrize(
    ("record", "message", "first", "last"),
    [(Figures, Summary, "samples", "offset_el_deg"), (Named, Causes, "sway_hz", "held_dbm")],
)
def test_fields_that_go_into_a_message_by_their_place_have_its_order(record, message, first, last):
    def between(names):
        return names[names.index(first) : names.index(last) + 1]

    assert between(layout(record).names) == between(message.__struct_fields__)
