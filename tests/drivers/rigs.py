"""Known signals, and the drivers connected to emulators that carry them."""

from dataclasses import dataclass, field, replace

import numpy as np

from fbglab_drivers import ScopeSetup

# A rate and a length that every family offers.
SETUP = ScopeSetup((1, 2), (0.8, 0.8), (0.0, 0.0), 250e6, 5000)
TONE_HZ = 31.4159e6


@dataclass
class Tones:
    """A tone locked to the trigger, with its own phase on each channel and in each record."""

    peak_v: float = 0.3
    mean_v: float = 0.0
    triggering: bool = True
    asked: list = field(default_factory=list)

    def volts(self, channel, times_s):
        return self.mean_v + self.peak_v * np.sin(2 * np.pi * TONE_HZ * times_s + channel + len(self.asked))

    def __call__(self, acquisition):
        if acquisition.trigger is not None and not self.triggering:
            return None
        self.asked.append(acquisition)
        return [self.latest(channel) for channel in acquisition.channels]

    def latest(self, channel):
        """What the last record saw."""
        last = self.asked[-1]
        return self.volts(channel, last.first_sample_s + np.arange(last.samples) / last.sample_rate_hz)


@dataclass
class ScopeRig:
    scope: object
    emulator: object
    tones: Tones
    lines: list

    def configure(self, **changes):
        return self.scope.configure(replace(SETUP, **changes))

    def check(self, record):
        """The record is the newest one, to half an 8-bit step, at the times that it claims."""
        setup = self.scope.setup
        times_s = record.first_sample_s + np.arange(setup.samples) / record.sample_rate_hz
        assert tuple(trace.channel for trace in record.traces) == setup.channels
        for trace, range_v in zip(record.traces, setup.ranges_v, strict=True):
            step_v = range_v / 240 * (1.25 if trace.codes.itemsize == 1 else 1)
            volts = trace.codes * trace.volts_per_code + trace.offset_v
            np.testing.assert_allclose(volts, self.tones.volts(trace.channel, times_s), atol=0.51 * step_v)


@dataclass
class GeneratorRig:
    generator: object
    emulator: object
    lines: list

    def load(self, symbols=16, symbol_rate_hz=100e6, seed=0, amplitude_vpp=0.4, **options):
        """Load random samples, both extremes among them, and return the volts that should come out."""
        self.plan = plan = self.generator.plan(symbol_rate_hz, symbols)
        period = np.random.default_rng(seed).uniform(-1, 1, (plan.samples_per_period, 2)) @ [1, 1j]
        period[:2] = 1 - 1j, -1 + 1j
        self.generator.load(plan, period, amplitude_vpp, **options)
        return np.tile(period, plan.repeats) * amplitude_vpp / 2

    def check(self, volts):
        """These volts are playing, to half an 8-bit step, at the planned rate and with the marker."""
        playing = self.emulator.playing
        np.testing.assert_allclose(playing.i_v, volts.real, atol=volts.real.max() / 250)
        np.testing.assert_allclose(playing.q_v, volts.imag, atol=volts.real.max() / 250)
        np.testing.assert_allclose(playing.sample_rate_hz, self.plan.sample_rate_hz, rtol=1e-12)
        assert playing.marker_edges == (0,)
