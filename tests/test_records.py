import dataclasses

import pytest
from support import T0, an_offer

from edged.base import replace
from edged.control.promises import Commitment


def test_a_changed_copy_is_what_the_standard_library_makes():
    offer = an_offer(start=T0)
    assert replace(offer, reason="late") == dataclasses.replace(offer, reason="late") != offer
    with pytest.raises(dataclasses.FrozenInstanceError):
        replace(offer).reason = "late"
    with pytest.raises(TypeError, match="raeson"):
        replace(offer, raeson="late")


def test_what_was_cached_from_the_old_fields_is_not_copied():
    commitment = Commitment("r", an_offer(start=T0), (1000.0,) * 4, (None,) * 4)
    before_w = commitment.cap_w[0]
    assert replace(commitment, reduction_w=(400.0,) * 4).cap_w[0] == before_w + 600
