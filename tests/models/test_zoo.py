import numpy as np
import pytest
import torch

from bcidl.errors import UserError
from bcidl.models import braindecode
from bcidl.parts import Part

EEG = ["FP1", "fp2", "F3", "F4", "C3", "C4", "P3", "P4"]
SIZE = {"n_chans": 8, "n_outputs": 3, "n_times": 100, "sfreq": 200.0}


@pytest.mark.filterwarnings("error")
def test_a_part_gets_the_datas_sizes_and_passes_its_own_arguments_on(capfd):
    arguments = {
        "name": "eegconformer",
        "num_layers": 1,
        "activation": {"_target_": "torch.nn.Tanh", "_partial_": True},
    }
    network = Part("bcidl.models.braindecode", arguments).build("model", **SIZE, channels=EEG, task="regression")
    assert type(network).__module__ == "braindecode.models.eegconformer"
    assert (network.n_chans, network.n_times, network.sfreq, len(network.transformer)) == (8, 100, 200, 1)
    assert any(isinstance(layer, torch.nn.Tanh) for layer in network.modules())
    assert network.training
    assert capfd.readouterr() == ("", "")


def test_electrodes_are_placed_on_the_head_by_name_in_any_case():
    places = {each["ch_name"]: each["loc"][:3] for each in braindecode("DGCNN", **SIZE, channels=EEG).chs_info}
    assert places["C3"][0] < -0.05 < 0.05 < places["C4"][0]
    assert places["Fp1"][1] > places["C3"][1] > places["P3"][1]
    assert np.isfinite(list(places.values())).all()


def test_a_network_that_gives_every_frame_is_read_at_the_last():
    network, x = braindecode("SensingDynamics", 16, 3, 480, 2000.0).eval(), torch.randn(1, 16, 480)
    torch.testing.assert_close(network(x), network.forward(x)[:, -1])


def test_steegformer_is_built_without_asking_for_its_channel_list(monkeypatch):
    asked = []
    monkeypatch.setattr("braindecode.models.steegformer._channel_index", lambda: asked.append(1))
    braindecode("STEEGFormer", **SIZE, channels=EEG, depth=1)
    with pytest.raises(UserError, match="Give chan_pos_idx"):
        braindecode("STEEGFormer", **SIZE, chs_info=[{"ch_name": name} for name in EEG], depth=1)
    assert not asked


def test_reve_is_refused_before_it_can_download(monkeypatch):
    monkeypatch.setattr("braindecode.models.reve.RevePositionBank", None)
    with pytest.raises(UserError, match="REVE downloads"):
        braindecode("REVE", **SIZE, channels=EEG)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("ATCNett", {}, 'Did you mean "ATCNet"'),
        ("EEGNet", {"kernel_lenght": 8}, 'Did you mean "kernel_length"'),
        ("DGCNN", {"channels": [*EEG[:7], "biceps"]}, "these have none: biceps"),
        ("ShallowFBCSPNet", {"n_times": 50}, r"8 channels × 50 samples at 200 Hz.*It works with window.length=1\."),
        ("EEGNet", {"final_conv_length": 2}, r"it gives shape \(3, 2\), not 3 outputs"),
    ],
)
def test_mistakes_are_refused_with_what_would_work(name, arguments, message):
    with pytest.raises(UserError, match=message):
        braindecode(name, **SIZE | arguments)
