"""What both modes steer with: a situation, the plan's QP, and the tracker that follows the plan."""

from edged.control.mpc.course import Tracking, course_under, plain, robust, tracker_for
from edged.control.mpc.margins import CUSHION_K, DEFENDED_K, Limits, loose_limits, ranked_feedback, tightened
from edged.control.mpc.plan import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.strategy import Because, Decision, Intent, Promise, Rung, Trust
from edged.control.mpc.tracker import BAND_WEIGHT, Course, Tracker
