"""Offers, the requests that were accepted on them, and how those are metered."""

from edged.control.promises.audit import Accuracy, Correction, accuracy_in, correction_from
from edged.control.promises.commitments import Commitment, baseline_sold_w
from edged.control.promises.counter import Counter
from edged.control.promises.idleness import Idleness
from edged.control.promises.ledger import Answer, Caps, Ledger, Reason, rejected
from edged.control.promises.metering import Metered, Sample, StepMeter
from edged.control.promises.obedience import Obedience, allowed_w
from edged.control.promises.offers import MOST_QUERIED_STEPS, Offer, Window, queried_window, rolling_window
