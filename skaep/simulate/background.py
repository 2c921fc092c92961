"""Background noise, from white to EEG-like."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft, signal

from ..core.checks import Seed, check_choice, check_count, check_number, make_generator
from ..core.types import FloatArray

_BAND = (1.5, 800.0)  # hertz; the noise of the published simulations
_MAINS = 50.0  # hertz


def noise(
    n_times: int,
    sfreq: float,
    kind: str = "eeg",
    *,
    std: float = 20e-6,
    n_channels: int | None = None,
    random_state: Seed = None,
) -> FloatArray:
    """Draw background noise, independently for each channel.

    Parameters
    ----------
    n_times : int
        Number of samples.
    sfreq : float
        Sampling rate, in hertz.
    kind : {"eeg", "white", "pink", "bandpass"}
        ``"pink"`` has a power of 1/f above 0.5 Hz, and is flat below.
        ``"bandpass"`` is white noise through a first-order Butterworth filter of
        1.5 to 800 Hz (only the high-pass, at rates up to 1600 Hz). ``"eeg"`` is pink
        noise with drift, alpha, 50 Hz mains, blinks and muscle bursts. At the default
        ``std`` its blinks are about 100 µV high.
    std : float
        Root mean square of each channel, artefacts included, in volts.
    n_channels : int or None
        Number of channels; None gives a one-dimensional array.
    random_state : int, Generator, RandomState or None
        Seed.

    Returns
    -------
    ndarray, shape (n_times,) or (n_times, n_channels)
        The noise, in volts.

    Examples
    --------
    >>> from skaep.simulate import noise
    >>> eeg = noise(60_000, 1000, "pink", std=5e-6, n_channels=2, random_state=0)
    >>> eeg.shape, (1e6 * eeg.std(axis=0)).round(1)
    ((60000, 2), array([5., 5.]))
    """
    check_count("n_times", n_times)
    check_number("sfreq", sfreq, above=0)
    if n_channels is not None:
        check_count("n_channels", n_channels)
    check_choice("The kind of noise", kind, list(_KINDS))
    check_number("The noise's std", std, at_least=0)
    rng = make_generator(random_state)
    channels = np.empty((n_channels or 1, n_times))
    for channel in channels:
        drawn = _KINDS[kind](n_times, sfreq, rng)
        np.multiply(drawn, std / np.sqrt(drawn @ drawn / n_times), out=channel)
    return channels[0] if n_channels is None else channels.T


def _white(n_times: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
    return rng.standard_normal(n_times)


def _pink(n_times: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
    return _steady(n_times, sfreq, rng, _pink_power)


def _bandpass(n_times: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
    if sfreq > 2 * _BAND[1]:
        sections = signal.butter(1, _BAND, "bandpass", fs=sfreq, output="sos")
    else:
        sections = signal.butter(1, _BAND[0], "highpass", fs=sfreq, output="sos")
    settling = round(sfreq)  # the filter's first second is a transient
    return signal.sosfilt(sections, rng.standard_normal(settling + n_times))[settling:]


def _eeg(n_times: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
    """Return EEG-like noise in µV, of about 20 µV in all.

    The sizes are round figures for an awake adult: 3 µV of hum, a blink every five
    seconds and a burst of muscle activity every ten.
    """
    eeg = _steady(n_times, sfreq, rng, _eeg_power)
    if sfreq > 2 * _MAINS:
        phase = np.arange(n_times) * (2 * np.pi * _MAINS / sfreq)
        eeg += 3 * np.sin(phase + rng.uniform(0, 2 * np.pi))
    for span, blink in _episodes(n_times, sfreq, rng, rate=0.2, lengths=(0.2, 0.4)):
        eeg[span] += rng.uniform(60, 140) * blink
    for span, burst in _episodes(n_times, sfreq, rng, rate=0.1, lengths=(0.3, 1.5)):
        muscle = _steady(len(burst), sfreq, rng, _muscle_power)
        eeg[span] += rng.uniform(15, 45) * burst * muscle
    return eeg


def _pink_power(frequencies: FloatArray) -> FloatArray:
    """Return 1/f, levelled off so that a longer recording has no more drift."""
    return 1 / np.maximum(frequencies, 0.5)


def _eeg_power(frequencies: FloatArray) -> FloatArray:
    """Return the density in µV²/Hz of the background, drift and alpha."""
    power = 7 * _pink_power(frequencies)
    slow = frequencies[frequencies < 20]
    drift = 600 / (1 + (slow / 0.15) ** 4)
    alpha = 14 * np.exp(-((slow - 10) ** 2) / 2)
    power[: len(slow)] += drift + alpha
    return power


def _muscle_power(frequencies: FloatArray) -> FloatArray:
    """Return a density of unit area that lies mostly between 20 and 300 Hz."""
    power = frequencies**2 / (1 + (frequencies / 70) ** 4)
    return power / np.trapezoid(power, frequencies)


def _steady(
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    power: Callable[[FloatArray], FloatArray],
) -> FloatArray:
    """Return Gaussian noise with a given one-sided power density."""
    # An inverse FFT is periodic. The spare second keeps the end of the noise from
    # being correlated with its start.
    n_fft = fft.next_fast_len(n_times + int(sfreq) + 1, real=True)
    frequencies = fft.rfftfreq(n_fft, 1 / sfreq)
    spectrum = rng.standard_normal(2 * len(frequencies)).view(complex)
    spectrum *= np.sqrt(power(frequencies) * (sfreq * n_fft / 4))
    spectrum[0] = 0
    return fft.irfft(spectrum, n_fft)[:n_times]


def _episodes(
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    rate: float,
    lengths: tuple[float, float],
) -> Iterator[tuple[slice, FloatArray]]:
    """Yield the samples and envelope of episodes that come ``rate`` times a second."""
    for start in rng.integers(n_times, size=rng.poisson(rate * n_times / sfreq)):
        envelope = np.hanning(round(rng.uniform(*lengths) * sfreq))[: n_times - start]
        yield slice(start, start + len(envelope)), envelope


_KINDS = {"eeg": _eeg, "white": _white, "pink": _pink, "bandpass": _bandpass}
