"""A switched pump: the blocks that it can offer."""

import itertools
from collections.abc import Iterator

import numpy as np

from edged.base import KW, Mask
from edged.control.guaranteed.cap_offer import LEAST_REDUCTION_W, Question, is_too_cold
from edged.control.guaranteed.reserve import comfortable
from edged.control.guaranteed.switching import longest_block_steps
from edged.control.guaranteed.verify import Shedding
from edged.control.solving import dense


def whole_steps(question: Question, asked: Mask) -> Iterator[Shedding]:
    """A switched pump is either blocked or free. Take the richest pattern of blocks that is comfortable.

    At most half of what is blocked may be made up within the window.
    """
    patterns = {blocks.tobytes(): blocks for blocks in _patterns(question, asked) if blocks.any()}
    for blocks in sorted(patterns.values(), key=lambda blocks: -question.baseline_w[blocks].sum()):
        cap_w = np.where(blocks, question.situation.settings.pump.lowest_cap_w or 0.0, np.inf)
        limits = question.limits(cap_w)
        steps = len(limits.heat_w)
        if is_too_cold(question.situation, limits):
            continue
        model = comfortable(question.situation.dynamics, limits, np.ones(steps), question.situation.heat_ramp_w)
        most_w = question.plan.heat_w[:steps] @ (asked - blocks / 2)[:steps]
        model.rows({"heat": dense(asked[None, :steps].astype(np.float64))}, high=most_w / KW)
        if found := model.solve(question.solver, question.seconds_left()):
            yield Shedding(cap_w, found["heat"] * KW, question.feedback)
            return


def _patterns(question: Question, asked: Mask) -> Iterator[Mask]:
    """A block at each end of the window. They keep the pump's run and rest times, also next to other blocks."""
    pump, steps = question.situation.settings.pump, len(asked)
    others = np.isfinite(question.situation.caps.offered_w[:steps]) | (question.plan.switch[:steps] < 0)
    least_gap = pump.steps_between_blocks
    near_others = np.convolve(others, np.ones(2 * least_gap + 1))[least_gap : least_gap + steps] > 0
    usable = question.usable & ~near_others & (np.arange(steps) >= least_gap)
    usable &= question.baseline_w >= (pump.lowest_cap_w or 0.0) + LEAST_REDUCTION_W
    longest = min(longest_block_steps(question.situation), int(asked.sum()))

    def block(within: Mask, share: float) -> Mask:
        first = int(np.append(within, True).argmax())
        length = int(np.append(within[first : first + round(longest * share)], False).argmin())
        return np.isin(np.arange(steps), range(first, first + length * (length >= pump.min_rest_steps)))

    # The first block spends the preheating. What the last one holds back is made up after the window.
    for first_share, last_share in itertools.product((1, 0.75, 0.5, 0.25, 0), repeat=2):
        first, last = block(usable, first_share), block(usable[::-1], last_share)[::-1]
        if not (np.convolve(first, np.ones(least_gap + 1))[:steps] * last).any():
            yield first | last
