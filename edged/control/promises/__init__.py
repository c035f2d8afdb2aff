"""Offers, the requests that were accepted on them, and how those are metered."""

from edged.control.promises.audit import Accuracy, Correction, accuracy_in, correction_from
from edged.control.promises.caps import Caps, caps_from
from edged.control.promises.commitments import DOUBTS, Commitment, baseline_sold_w, record_of
from edged.control.promises.counter import Counter
from edged.control.promises.idleness import Idleness
from edged.control.promises.judging import Answer, Asked, Reason, rejected
from edged.control.promises.ledger import Ledger
from edged.control.promises.metering import Metered, Sample, StepMeter
from edged.control.promises.obedience import Obedience, allowed_w
from edged.control.promises.offers import (
    MOST_QUERIED_STEPS,
    QUERY_AHEAD_S,
    Direction,
    Offer,
    Record,
    Window,
    queried_window,
    rolling_window,
)
