"""What is behind the site's meter beside the heat pump, and what that meter is charged for."""

from edged.control.site.battery import Battery, Flows
from edged.control.site.demand import Demand, GridTerms
from edged.control.site.household import Household, learn_household
