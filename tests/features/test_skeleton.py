import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from bcidl.datasets import Simulator
from bcidl.errors import UserError
from bcidl.features import Skeleton
from tests.features.windows import close, noise

POINTS = {"palm": (0, 0, 0), "a0": (1, 0, 0), "a1": (2, 0, 0), "a2": (3, 0, 0), "a3": (3, 4, 0)}
CHANNELS = [f"{point}_{axis}" for point in POINTS for axis in "xyz"]


def test_a_straight_joint_and_a_right_angle_wherever_the_hand_is():
    skeleton = Skeleton(["a*"], "palm", channels=CHANNELS)
    moved = Rotation.from_rotvec([0.3, -1, 2]).apply(list(POINTS.values())) + np.array([5, -3, 8])
    x = torch.tensor(np.array([list(POINTS.values()), moved])).float().view(2, -1, 1)
    close(skeleton(x)[..., 0], [[180, 90, 5]] * 2)
    assert skeleton.channels_after(CHANNELS) == ("a1 angle", "a2 angle", "a3 distance")


def test_angles_are_the_arc_cosine_between_bones_whatever_the_order_of_channels():
    x = noise(4, 15, 6)
    first, joint, last = (x[:, 3 * point : 3 * point + 3].double() for point in (4, 0, 2))
    expected = torch.cosine_similarity(first - joint, last - joint).acos().rad2deg()
    close(Skeleton([["a3", "palm", "a1"]], channels=CHANNELS[::-1])(x.flip(1))[:, 0], expected)


def test_a_lost_hand_gives_zeros():
    assert not Skeleton(["a*"], "palm", channels=CHANNELS)(torch.zeros(1, 15, 2)).any()


def test_the_simulated_hand_keeps_its_bones_and_bends_with_the_class():
    streams = {"hand": {"kind": "skeleton", "noise": 0}}
    recording = next(iter(Simulator(streams=streams, classes=["a", "b"], repetitions=1, joints=5)))
    hand = recording.streams["hand"]
    x = torch.tensor(hand.data)[None].float()
    bone = Skeleton([["index0", "index1", "index2"]], "index1", channels=hand.channels)(x)[0, 1]
    close(bone, np.full(len(hand), 40.0), 1e-4)
    angles = Skeleton(["index*", "ring*"], channels=hand.channels)(x)[0]
    middles = [round((event.onset + 1.5) * hand.rate) for event in recording.events if event.label != "rest"]
    assert angles[:, middles].diff().abs().max() > 10


@pytest.mark.parametrize(
    ("chains", "channels", "message"),
    [(["a*"], ["T1", "T2"], "three channels each"), (["b*"], CHANNELS, 'no point "b'), (["a0"], CHANNELS, "has 1")],
)
def test_impossible_chains_are_refused(chains, channels, message):
    with pytest.raises(UserError, match=message):
        Skeleton(chains, channels=channels)
