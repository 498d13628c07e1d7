import numpy as np
import pytest
import torch

from bcidl.export.stages import Linear, stages_of
from bcidl.preprocess import BandPass, Envelope, HighPass, Log, LowPass, Notch, Rereference, Resample


class Squared(LowPass):
    def offline(self, x):
        return super().offline(x) ** 2

    def forward(self, x, state):
        y, state = super().forward(x, state)
        return y**2, state


HIGH, LOW = HighPass(20, sfreq=600), LowPass(100, sfreq=600)
CHAINS = {  # the steps, and how many matrices they make
    "filters": ([BandPass(1, 40, sfreq=600), Notch(50, 2, sfreq=600)], 1),
    "offset kept": ([LOW, Resample(400, sfreq=600), Resample(100, sfreq=400)], 0),
    "offset lost later": ([Notch(50, sfreq=600), HIGH, LOW], 1),
    "envelope": ([HIGH, Envelope(sfreq=600), Resample(100, sfreq=600)], 2),
    "envelope of an offset": ([LOW, Envelope(sfreq=600)], 0),
    "not from zero again": ([HIGH, Rereference(channels="abc"), Envelope(sfreq=600), Log(1.0), LOW], 2),
    "a user's filter": ([HIGH, Squared(50, sfreq=600), LOW], 1),
    "too large": ([HIGH, Resample(100, 50, sfreq=600)], 0),
    "no memory": ([HIGH, Rereference(channels="abc"), Resample(600, sfreq=600)], 1),
}


@pytest.mark.parametrize("samples", [6, 150])
@pytest.mark.parametrize("name", CHAINS)
def test_joined_steps_in_chunks_give_what_scipy_gives_at_once(name, samples):
    (steps, matrices), raw = CHAINS[name], np.random.default_rng(0).normal([[-5000], [0], [300]], 20, (3, 600))
    stages, outputs = stages_of(steps, (3, samples)), []
    states = [[torch.zeros(shape, dtype=torch.float64) for shape in stage.shapes] for stage in stages]
    for call, x in enumerate(torch.from_numpy(raw).split(samples, 1)):
        for number, stage in enumerate(stages):
            x, states[number] = stage(x, states[number], torch.tensor(call > 0))
        outputs.append(x)
    for step in steps:
        raw = step.offline(raw)
    np.testing.assert_allclose(torch.cat(outputs, 1), raw, rtol=1e-8, atol=1e-8)
    assert sum(isinstance(stage, Linear) for stage in stages) == matrices and stages[-1].after == x.shape
