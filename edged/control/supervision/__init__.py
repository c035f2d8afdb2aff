"""Least authority: whether to steer at all, and with how much of a hold on the heat pump."""

from edged.control.supervision.authority import FULL, LEAST, Authority, only_watching
from edged.control.supervision.scene import Scene
from edged.control.supervision.watch import Wariness, Watch
