import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fbglab_drivers import Limits, Refused
from fbglab_drivers.generators.planning import make_plan

M8190A = Limits(((125e6, 8e9),), 240, 128_000_000, 48, (0.1, 0.7))
M8195A = Limits(((26.88e9, 32.5e9),), 1536, 10**9, 512, (0.075, 1.0))
TRUEFORM = Limits(((1.0, 250e6),), 64, 1_000_000, 1, (0.001, 10.0), 30e6)


@settings(max_examples=25)
@given(st.sampled_from([M8190A, M8195A, TRUEFORM]), st.floats(3, 11), st.integers(1, 5000))
def test_a_plan_is_legal_and_exact_or_names_a_rate_that_is(limits, exponent, symbols):
    """Lengths are never rounded: https://github.com/morgan-at-keysight/pyarbtools/issues/30"""
    try:
        plan = make_plan(limits, 10**exponent, symbols, "AWG")
    except Refused as error:
        plan = make_plan(limits, float(re.search(r"works is (\S+) Bd", str(error))[1]), symbols, "AWG")
    loop = plan.samples_per_period * plan.repeats
    assert limits.min_samples <= loop <= limits.max_samples and loop % limits.granularity == 0
    low_hz, high_hz = limits.rates_hz[0]
    assert low_hz * (1 - 1e-13) <= plan.sample_rate_hz <= high_hz * (1 + 1e-13)
    period_s = plan.samples_per_period / Fraction(plan.sample_rate_hz)
    assert float(period_s * Fraction(plan.symbol_rate_hz)) == pytest.approx(symbols, rel=1e-14)


def test_the_nearest_rate_is_the_edge_of_the_band():
    with pytest.raises(Refused, match=r"works is 6e\+07 Bd"):
        make_plan(TRUEFORM, 100e6, 256, "33522B")


def test_an_odd_period_does_not_make_a_huge_loop():
    plan = make_plan(M8195A, 77.7e6, 139, "M8195A")
    assert (plan.samples_per_period, plan.repeats) == (139 * 384, 4)


@pytest.mark.parametrize(("rate_hz", "symbols"), [(0, 16), (float("nan"), 16), (float("inf"), 16), (1e6, 0)])
def test_nonsense_is_refused(rate_hz, symbols):
    with pytest.raises(Refused, match="positive"):
        make_plan(M8190A, rate_hz, symbols, "AWG")


def test_more_symbols_than_memory():
    with pytest.raises(Refused, match="fewer symbols"):
        make_plan(TRUEFORM, 1e6, 2_000_000, "33522B")
