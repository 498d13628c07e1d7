"""`make demo`: train the quickstart, then replay its exported file on a new simulated recording."""

import sys

from bcidl.launch.processes import prepare_process


def main() -> None:
    prepare_process()
    import numpy as np

    from bcidl.api.training import train_as_command as train
    from bcidl.datasets import Simulator
    from bcidl.runtime import Decoder

    decoder = Decoder(train(["+experiment=quickstart", *sys.argv[1:]]) / "models/all.onnx")
    *_, recording = Simulator(runs=5)  # the quickstart has the first four
    predictions = decoder.push({"emg": recording.streams["emg"].data})
    angles = recording.streams["angles"]
    true = angles.data[:, angles.index_before([each.time for each in predictions])].T
    decoded = np.array([each.output for each in predictions])
    print(f"\nReplaying {decoder.name} on a new run  [SIMULATED DATA]")
    print("  time   " + "".join(f"{name + ' (true)':>20}" for name in decoder.metadata["outputs"]))
    for row in range(0, len(predictions), len(predictions) // 6):
        cells = (f"{value:.0f}° ({wanted:.0f}°)" for value, wanted in zip(decoded[row], true[row], strict=True))
        print(f"  {predictions[row].time:4.1f} s " + "".join(f"{cell:>20}" for cell in cells))
    explained = 1 - ((decoded - true) ** 2).mean(0) / true.var(0)
    print(f"R² over its {len(predictions)} decisions: {explained.mean():.2f}")


if __name__ == "__main__":
    main()
