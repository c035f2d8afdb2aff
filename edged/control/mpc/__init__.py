"""What both modes steer with: a situation, a plan, and the tracker that follows it."""

from edged.control.mpc.course import course_under, feedback_for, tracker_for
from edged.control.mpc.plan import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.strategy import Because, Decision, Intent, Promise, Rung, Trust
from edged.control.mpc.tracker import BAND_WEIGHT, Course, Tracker
