import pytest

from edged.control.promises import Counter, Sample, StepMeter


def test_a_steps_import_is_its_mean_over_time_and_an_excess_is_made_up():
    meter = StepMeter(0, 300, holds_for_s=200)
    meter = meter.with_sample(0, Sample(2000, 500))
    assert meter.allowance_w(1000, now=100) == 750
    meter = meter.with_sample(100, Sample(600, 900, "hot_water"))
    result = meter.result()
    assert (result.import_w, result.other_duty) == (500, "hot_water") and result.heating_w == pytest.approx(2000 / 3)
    meter = meter.with_sample(150, None)
    assert meter.result().import_w is None


@pytest.mark.parametrize(
    ("power_w", "gap_s", "verdict_w"), [(400, 0, 400), (400, 3, 436), (400, 55, None), (700, 55, 700 * 245 / 300)]
)
def test_time_that_was_not_metered_may_have_been_anything(power_w, gap_s, verdict_w):
    meter = StepMeter(0, 300, 300).with_sample(gap_s, Sample(power_w, 0))
    assert meter.import_against(525, could_draw_w=4000) == (verdict_w and pytest.approx(verdict_w))


def test_the_reading_that_stood_at_a_steps_start_counts_in_it_until_it_is_overdue():
    meter = StepMeter(0, 300, 300).with_sample(280, Sample(100, 0, holds_for_s=65)).following(300, 600)
    assert meter.with_sample(340, Sample(100, 0)).import_against(125, 4000) == 100
    assert meter.with_sample(400, Sample(100, 0)).import_against(125, 4000) is None


def counting(read_kwh):
    counter = Counter()
    for start in range(0, 1500, 300):
        for time in range(start, start + 301, 15):
            counter = counter.with_mark(time, read_kwh(1400 * time / 3.6e6))
        counter = counter.checked_against(StepMeter(start, start + 300, 300).with_sample(start, Sample(1400, 0)))
    return counter.with_mark(1800, read_kwh((1400 * 1500 + 300 * 300) / 3.6e6))


@pytest.mark.parametrize(
    ("read_kwh", "closes"),
    [
        (lambda kwh: round(kwh, 3), True),
        (lambda kwh: round(kwh, 1), False),
        (lambda kwh: 7, False),
        (lambda kwh: kwh / 3, False),
    ],
    ids=["in Wh", "coarse", "stuck", "one phase of three"],
)
def test_a_counter_closes_a_gap_only_as_far_as_it_has_agreed_with_the_power(read_kwh, closes):
    most_w = counting(read_kwh).most_w(1500, 1800, 4000)
    assert (
        most_w >= 300 and (most_w < 325) == closes and Counter(((1500, 1), (1800, 1))).most_w(1500, 1800, 4000) > 4000
    )


def test_a_meter_that_sends_only_on_a_change_still_gives_the_record():
    meter = StepMeter(0, 300, 300).with_sample(0, Sample(100, 0, holds_for_s=65))
    assert meter.result().heat_pump_w == 100 and meter.import_against(125, 4000) is None
