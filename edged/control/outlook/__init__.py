"""What is read now, and the weather, PV, prices and comfort ahead."""

from edged.control.outlook.bounds import Bounds, Interval, Uncertainty
from edged.control.outlook.comfort import FLOOR_MARGIN_K, Comfort, Wishes
from edged.control.outlook.limits import GridLimit, in_force, left_by
from edged.control.outlook.observations import PV_READING_SHARE, Outlook, Snapshot, Weather
from edged.control.outlook.zones import Spread, Zone, band_of_the_mean
