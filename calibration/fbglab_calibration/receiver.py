"""The errors of one I/Q pair, and how to measure them against a model of the signal."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Spectra = NDArray[np.complex64]


@dataclass(frozen=True)
class Receiver:
    """For a field y: I = Re y + dc_i, and Q(t) = gain·Im(y(t − skew)·exp(j·quadrature)) + dc_q."""

    dc_i_v: float = 0.0
    dc_q_v: float = 0.0
    gain_db: float = 0.0
    quadrature_deg: float = 0.0
    skew_s: float = 0.0

    @property
    def unmixing(self) -> tuple[complex, complex]:
        """(α, β) with y = α·I + β·Q, once offsets and skew are removed."""
        angle = math.radians(self.quadrature_deg)
        return 1 - 1j * math.tan(angle), 1j / (10 ** (self.gain_db / 20) * math.cos(angle))

    def correct(self, spectra: Spectra, frequency_hz: NDArray[np.float64]) -> Spectra:
        """Fourier series of y from that of I + jQ. The last axis is `frequency_hz`, symmetric about 0."""
        spectra = spectra.copy()
        spectra[..., len(frequency_hz) // 2] -= complex(self.dc_i_v, self.dc_q_v)
        alpha, beta = self.unmixing
        advance = beta * np.exp(2j * np.pi * frequency_hz * self.skew_s) / 1j
        direct, mirror = (((alpha + sign * advance) / 2).astype(np.complex64) for sign in (1, -1))
        return direct * spectra + mirror * spectra[..., ::-1].conj()

    def with_offset(self, residual_v: complex) -> "Receiver":
        """This receiver, less a constant that is still left in y."""
        angle = math.radians(self.quadrature_deg)
        in_q = 10 ** (self.gain_db / 20) * (residual_v * complex(math.cos(angle), math.sin(angle))).imag
        return replace(self, dc_i_v=self.dc_i_v + residual_v.real, dc_q_v=self.dc_q_v + in_q)


def refine_receiver(
    receiver: Receiver,
    model: Spectra,
    residual: Spectra,
    frequency_hz: NDArray[np.float64],
    weight: NDArray[np.float32],
) -> tuple[Receiver, Receiver]:
    """One Gauss–Newton step, and the standard errors of its constants.

    `model` and `residual` are (windows, frequencies), after `receiver.correct`. What is left of an error in
    gain, quadrature or skew shows in the residual as a mirror image of the model. Where that image is too
    weak to tell, the constants stay as they are.
    """
    image = model[:, ::-1].conj()
    power = np.sum(np.abs(image) ** 2, axis=0) * weight
    overlap = np.sum(image.conj() * residual, axis=0) * weight
    span_hz = frequency_hz[-1]
    slopes = np.stack([-0.5 + 0 * frequency_hz, 0.5j + 0 * frequency_hz, 1j * np.pi * frequency_hz / span_hz])
    noise = float(np.sum(np.abs(residual) ** 2 * weight) / (len(residual) * weight.sum())) / 2 + 1e-30
    # The prior, an error of about 0.1, holds a pair that sees no echo at its present constants.
    information = ((slopes.conj() * power) @ slopes.T).real / noise + np.eye(3) / 0.1**2
    covariance = np.linalg.inv(information)
    gain, quadrature, skew = covariance @ (slopes.conj() @ overlap).real / noise
    offsets = residual[:, len(frequency_hz) // 2]
    refined = replace(
        receiver.with_offset(complex(offsets.mean())),
        gain_db=receiver.gain_db + 20 / math.log(10) * float(gain),
        quadrature_deg=receiver.quadrature_deg + math.degrees(quadrature),
        skew_s=receiver.skew_s + float(skew / span_hz),
    )
    errors = np.sqrt(np.diag(covariance)) * [20 / math.log(10), 180 / np.pi, 1 / span_hz]
    offset_error_v = math.sqrt(max(noise, float(offsets.var()) / 2) / len(offsets))
    return refined, Receiver(offset_error_v, offset_error_v, *errors.tolist())
