"""Fitting echoes at given delays to windows of a capture."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fbglab.dsp.shape import Shape
from fbglab.dsp.spectra import corrected
from fbglab_calibration.receiver import Receiver, refine_receiver


@dataclass(frozen=True, eq=False)
class Fit:
    """Least squares of spectra (polarisations, windows, harmonics): each window has its own amplitudes."""

    raw: NDArray[np.complex64]
    shape: Shape
    symbol_rate_hz: float
    receivers: tuple[Receiver, ...]
    delays: NDArray[np.float64]

    @property
    def _frequency_hz(self) -> NDArray[np.float64]:
        return self.shape.frequency * self.symbol_rate_hz

    @cached_property
    def spectra(self) -> NDArray[np.complex64]:
        """Without the receivers' errors."""
        return corrected(self.raw, self.receivers, self._frequency_hz)

    @cached_property
    def _templates(self) -> NDArray[np.complex64]:
        return self.shape.templates(self.delays)

    @cached_property
    def amplitudes(self) -> NDArray[np.complex64]:
        """Volts, (polarisations, windows, K)."""
        matched = (self._templates.conj() * self.shape.weight).T
        gram = (self._templates @ matched).astype(np.complex128)
        inverse = np.linalg.inv(gram + 1e-7 * np.eye(len(gram)))
        return self.spectra @ matched @ inverse.astype(np.complex64)

    @cached_property
    def powers(self) -> NDArray[np.float64]:
        """Mean V² of each echo, (K,)."""
        return np.sum(np.abs(self.amplitudes) ** 2, axis=0).mean(axis=0, dtype=np.float64)

    @cached_property
    def model(self) -> NDArray[np.complex64]:
        """What the echoes explain."""
        return self.amplitudes @ self._templates

    @cached_property
    def residual(self) -> NDArray[np.complex64]:
        """What they do not."""
        return self.spectra - self.model

    @property
    def misfit(self) -> float:
        """The residual's weighted energy."""
        return float(np.sum(np.abs(self.residual) ** 2 * self.shape.weight))

    def receiver_step(self) -> list[tuple[Receiver, Receiver]]:
        """Each pair's refined constants, and their standard errors."""
        return [
            refine_receiver(receiver, model, residual, self._frequency_hz, self.shape.weight)
            for receiver, model, residual in zip(self.receivers, self.model, self.residual, strict=True)
        ]

    def without_offsets(self) -> "Fit":
        """With the offsets alone measured anew."""
        left = self.residual[:, :, self.shape.half].mean(axis=1).tolist()
        return replace(
            self, receivers=tuple(r.with_offset(v) for r, v in zip(self.receivers, left, strict=True))
        )

    def refined(self, passes: int) -> "Fit":
        """With delays, receivers and pulse shape moved towards the data in turn."""
        fit = self
        for _ in range(passes):
            fit = replace(
                fit, delays=fit._better_delays(), receivers=tuple(r for r, _ in fit.receiver_step())
            ).reshaped(fit.shape.reach)
        return fit

    def reshaped(self, reach: float) -> "Fit":
        """With the receiver's response fitted anew, over ±`reach` symbols."""
        model, residual = (rows.reshape(-1, self.raw.shape[-1]) for rows in (self.model, self.residual))
        return replace(self, shape=self.shape.refined(model, residual, reach))

    def _better_delays(self) -> NDArray[np.float64]:
        slope = (-2j * np.pi * self.shape.frequency).astype(np.complex64)
        pull = self.residual @ ((self._templates * slope).conj() * self.shape.weight).T
        stiffness = np.sum(np.abs(self.shape.lines * slope) ** 2 * self.shape.weight) * self.powers
        step = np.sum(self.amplitudes.conj() * pull, axis=0).mean(axis=0).real / (stiffness + 1e-30)
        return self.delays + np.clip(step, -0.3, 0.3)
