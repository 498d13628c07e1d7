import numpy as np
import pytest
from scipy import signal

from bcidl import analysis
from bcidl.datasets import Simulator
from bcidl.errors import UserError
from bcidl.recording import Recording, Stream


def stream(data, rate, **options):
    data = np.atleast_2d(data)
    return Stream(data, rate, [f"ch{row}" for row in range(len(data))], **options)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def test_erd_agrees_with_mne():
    from mne.baseline import rescale
    from mne.time_frequency import tfr_array_morlet

    (recording,) = Simulator(classes=["right"], runs=1, repetitions=12, streams={"eeg": {"channels": 3}})
    eeg, frequencies = recording.streams["eeg"], np.arange(8.0, 31)
    onsets = [event.onset for event in recording.events if event.label == "right"]
    power = analysis.time_frequency(eeg, onsets, (-1, 3), frequencies)
    epochs = np.stack([eeg.data[:, round((onset - 2) * 160) :][:, :960] for onset in onsets]).astype(float)
    theirs = tfr_array_morlet(epochs, 160, frequencies, frequencies / 2, output="avg_power", decim=8)[..., 20:100]
    expected = 100 * rescale(theirs, power.times, (-1, -0.199), "percent", verbose=False)
    assert np.abs(analysis.erd_map(power) - expected).max() < 1  # percentage points
    assert expected[0, :6, 30:].mean() < -30


def test_half_the_amplitude_is_an_erd_of_75_percent():
    time = np.arange(0, 40, 1 / 250)
    rhythm = np.sin(2 * np.pi * 10 * time)
    power = analysis.time_frequency(stream([rhythm * np.where(time % 10 < 5, 1, 0.5), rhythm], 250), [5, 15, 25, 39])
    assert len(power.values) == 3  # the last trial runs over the end
    dropped, steady = analysis.erd_values(power)
    assert (dropped, steady) == pytest.approx((-75, 0), abs=0.5)
    assert analysis.laterality_index([-75, 0, -30], [0, -75, -30]).tolist() == [1, -1, 0]


def test_the_spectrum_is_scipys_welch():
    x = stream(noise(2, 5000).cumsum(1), 250)
    for ours, theirs in zip(analysis.spectrum(x), signal.welch(x.data.astype(float), 250, nperseg=250), strict=True):
        assert np.allclose(ours, theirs)


@pytest.mark.parametrize("overlap", [0, 0.5])
def test_coherence_agrees_with_scipy(overlap):
    x, own = noise(2, 8000)
    y = signal.lfilter([0, 1, 0.8], 1, x) + own
    found = analysis.coherence(stream(x, 200), stream(y, 200), overlap=overlap)
    frequencies, expected = signal.coherence(x, y, 200, nperseg=100, noverlap=round(100 * overlap))
    assert np.allclose(found.values[0, 0], expected[np.isin(frequencies, found.frequencies)], atol=1e-6)


def test_coherence_needs_no_common_rate():
    fast = signal.resample_poly(noise(6400), 25, 4) + noise(40000, seed=1)
    other = analysis.coherence(stream(noise(6400), 160), stream(fast, 1000))
    _, expected = signal.coherence(noise(6400), signal.resample_poly(fast, 4, 25), 160, nperseg=80, noverlap=0)
    assert np.allclose(other.values[0, 0], expected[1:31], atol=0.01)


@pytest.mark.parametrize("overlap", [0, 0.5])
def test_unrelated_signals_pass_the_confidence_limit_one_time_in_twenty(overlap):
    found = analysis.coherence(stream(noise(20, 4000), 200), stream(noise(20, 4000, seed=1), 200), overlap=overlap)
    assert (found.values > found.limit()).mean() == pytest.approx(0.05, abs=0.01)


def test_an_envelope_follows_the_effort_without_delay():
    effort = 1.1 + np.sin(2 * np.pi * np.arange(20000) / 1000)
    raw = stream(effort * noise(20000), 1000, kind="emg")
    smooth = analysis.envelope(raw)
    assert analysis.is_envelope(smooth) and not analysis.is_envelope(raw)
    likeness = {lag: np.corrcoef(np.roll(effort, lag), smooth.data[0])[0, 1] for lag in range(-30, 31, 10)}
    assert max(likeness, key=likeness.get) == 0 and likeness[0] > 0.95


def test_strides_are_stretched_to_one_length_and_a_missed_strike_is_left_out():
    strikes = np.array([0.5, 1.5, 2.7, 3.6, 4.7, 5.7, 6.8])
    phase = np.interp(np.arange(800) / 100, strikes, np.arange(7))
    cycles = analysis.gait_cycles(stream(np.sin(2 * np.pi * phase), 100), np.delete(strikes, 4))
    assert cycles.shape == (4, 1, 101)
    assert np.allclose(cycles, np.sin(np.linspace(0, 2 * np.pi, 101)), atol=0.02)


def test_co_contraction_is_the_overlap_of_scaled_envelopes():
    index = analysis.co_contraction(np.array([[2, 2, 0, 0], [0, 0, 5, 5], [0, 9, 9, 0]]))
    assert (index[0, 1], index[0, 2], index[1, 2]) == (0, 0.25, 0.25)


def test_faults_are_named_and_clean_signals_have_none():
    x = 30 * noise(5, 5000)
    assert analysis.problems(Recording({"emg": stream(x, 500, kind="emg")})) == []
    x += 20 * np.sin(2 * np.pi * 60 * np.arange(5000) / 500)
    x[1], x[2], x[4] = 0, x[2].clip(-20, 20), x[3]
    faulty = stream(x, 500, kind="emg", starts=((0, 0.0), (2500, 7.0)))
    assert analysis.bad_channels(faulty) == {"ch1": "flat", "ch2": "railed", "ch4": "a copy of ch3"}
    said = " ".join(analysis.problems(Recording({"emg": faulty})))
    assert "a gap of 2 s" in said and "hum at 60 Hz" in said


def test_too_little_signal_is_refused():
    short = stream(noise(50), 160)
    for attempt in (
        analysis.spectrum,
        lambda x: analysis.coherence(x, x),
        lambda x: analysis.erd_map(analysis.time_frequency(x, [0.1])),
    ):
        with pytest.raises(UserError, match="shorter"):
            attempt(short)
