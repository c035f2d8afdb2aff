import pytest

from edged.control.promises.metering import Sample, StepMeter


def test_a_steps_import_is_its_mean_over_time_and_an_excess_is_made_up():
    meter = StepMeter(0, 300, holds_for_s=200)
    meter = meter.with_sample(0, Sample(2000, 500))
    assert meter.allowance_w(1000, now=100) == 750
    meter = meter.with_sample(100, Sample(600, 900, "hot_water"))
    result = meter.result()
    assert (result.import_w, result.other_duty) == (500, "hot_water") and result.heating_w == pytest.approx(2000 / 3)
    meter = meter.with_sample(150, None)
    assert meter.result().import_w is None
