"""What every room may use: errors, time, units and arrays."""

from edged.base.addresses import Host, host_and_port, is_loopback, web_address
from edged.base.arrays import KW, Array, Index, Mask, by_lag, convolution, filtered, stretches_of
from edged.base.errors import InputError, faults_in, file_faults
from edged.base.likely import looks_like_kw, possible
from edged.base.pacing import BackOff, RateLimit
from edged.base.section import Section, from_celsius, to_celsius
from edged.base.times import DAY_S, HOUR_S, TimeZone, hour_of_day, iso, known_zone, local_seconds, step_after, step_of
from edged.base.units import conversion, energy_kwh, is_unit, known_unit
from edged.base.weekly import DAYS, Calendar, Days, HolidayPlace, TimeOfDay, Weekly, month_of
