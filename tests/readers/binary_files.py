"""Small files of each binary format, with simulated samples, written by another library or from the specification."""

import struct

import numpy as np

NAMES = ["C3", "Cz", "C4"]
RATE = 100
SAMPLES = np.random.default_rng(0).integers(-500, 500, (3, 1000)).astype(float)  # µV


def edf(path, unit="uV", microvolts=1.0, annotations=(), extra=()):
    import edfio

    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    scale = {"physical_range": (-1000 / microvolts, 1000 / microvolts), "digital_range": (-1000, 1000)}
    signals = [
        signal(row / microvolts, RATE, label=name, physical_dimension=unit, **scale)
        for name, row in zip(NAMES, SAMPLES, strict=True)
    ]
    kind([*signals, *extra], annotations=[edfio.EdfAnnotation(*entry) for entry in annotations]).write(path)
    return path


def gdf(path):
    """Version 2.20: ten records of a second, and an event 769 at the 201st sample."""
    head = bytearray(b"GDF 2.20".ljust(256, b"\0"))
    struct.pack_into("<H", head, 184, 4)
    struct.pack_into("<qIIH", head, 236, 10, 1, 1, 3)
    sites = bytearray(768)
    sites[:48] = b"".join(name.encode().ljust(16) for name in NAMES)
    fields = [(102, "H", 4275), (104, "d", -500), (112, "d", 500), (120, "d", -1000), (128, "d", 1000)]
    for offset, code, value in [*fields, (216, "I", RATE), (220, "I", 3)]:
        struct.pack_into(f"<3{code}", sites, 3 * offset, *[value] * 3)
    records = (2 * SAMPLES).reshape(3, 10, RATE).swapaxes(0, 1).astype("<i2").tobytes()
    path.write_bytes(head + sites + records + struct.pack("<BHxfIH", 1, 1, RATE, 201, 769))
    return path


def brainvision(path, markers=("Stimulus,S  1,201,1,0",)):
    sites = "\n".join(f"Ch{n}={name},,0.5,µV" for n, name in enumerate(NAMES, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={path.stem}.eeg\n"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        f"SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{sites}\n",
        "utf-8",
    )
    (2 * SAMPLES.T).astype("<i2").tofile(path.with_suffix(".eeg"))
    lines = "\n".join(f"Mk{n}={marker}" for n, marker in enumerate(markers, 1))
    path.with_suffix(".vmrk").write_text(f"Brain Vision Data Exchange Marker File\n[Marker Infos]\n{lines}\n")
    return path


def structs(**fields):
    """A MATLAB array of structs."""
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


def eeglab(path, **changes):
    from scipy.io import savemat

    dataset = {"data": SAMPLES, "srate": RATE, "nbchan": 3, "pnts": 1000, "trials": 1, "xmin": 0.0}
    dataset |= {"chanlocs": structs(labels=NAMES), "event": structs(type=["left"], latency=[201.0])}
    savemat(path, {"EEG": dataset | changes}, appendmat=False)
    return path


def raw():
    import mne

    return mne.io.RawArray(SAMPLES * 1e-6, mne.create_info(NAMES, RATE, "eeg"), first_samp=300, verbose="error")


def fif(path):
    raw().save(path, verbose="error")
    return path


def c3d(path):
    import ezc3d

    file = ezc3d.c3d()
    parameters = file["parameters"]
    parameters["POINT"]["RATE"]["value"], parameters["POINT"]["LABELS"]["value"] = [20], ["knee"]
    parameters["ANALOG"]["RATE"]["value"], parameters["ANALOG"]["LABELS"]["value"] = [RATE], NAMES
    parameters["ANALOG"]["UNITS"]["value"] = ["mV"] * 3
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, 1, 200)), SAMPLES[None] / 1000
    file.add_event([0, 2.0], "Left", "Foot Strike")
    file.write(str(path))
    return path


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(number, kind, rate, stamps, samples, names=(), unit="microvolts", offset=0.0):
    """`samples` is (channel, time), or a text for each stamp. `offset` takes the stamps to the recorder's clock."""
    text, key = isinstance(samples, list), struct.pack("<I", number)
    sites = "".join(f"<channel><label>{name}</label><unit>{unit}</unit></channel>" for name in names)
    header = (
        f"<info><name>device{number}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if text else len(samples)}</channel_count>"
        f"<channel_format>{'string' if text else 'float32'}</channel_format>"
        f"<desc><channels>{sites}</channels></desc></info>"
    )
    values = [bytes([1, len(s)]) + s.encode() for s in samples] if text else map(bytes, samples.T.astype("<f4"))
    body = b"".join(struct.pack("<Bd", 8, stamp - offset) + value for stamp, value in zip(stamps, values, strict=True))
    clock = (xdf_chunk(4, key + struct.pack("<dd", stamps[0] - offset + later, offset)) for later in (0, 5, 10))
    chunks = [(2, header.encode()), (3, struct.pack("<BI", 4, len(stamps)) + body), (6, b"<info/>")]
    first, *rest = (xdf_chunk(tag, key + content) for tag, content in chunks)
    return b"".join([first, *clock, *rest])


def xdf(path, *streams):
    streams = streams or [xdf_stream(1, "EEG", RATE, 50 + np.arange(1000) / RATE, SAMPLES, NAMES)]
    path.write_bytes(b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams))
    return path


VARIABLES = {"data": SAMPLES, "fs": RATE, "unit": "uV", "channels": NAMES}


def matlab(path, variables=VARIABLES):
    from scipy.io import savemat

    savemat(path, variables, do_compression=True)
    return path


def matlab73(path):
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:

        def store(name, array, kind):
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        def text(name, value):
            return store(name, np.frombuffer(value.encode("utf-16-le"), "<u2"), "char")

        store("data", SAMPLES, "double"), store("fs", float(RATE), "double"), text("unit", "µV")
        store("channels", np.array([text(f"#refs#/{name}", name) for name in NAMES], h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def hdf5(path):
    import h5py

    with h5py.File(path, "w") as file:
        file["session/data"] = SAMPLES.T
        file["session/data"].attrs.update(unit="uV", ch_names=NAMES)
        file.attrs["sampling_rate"] = RATE
    return path


def npz(path):
    np.savez(path, **VARIABLES)
    return path


WRITERS = {
    "a.edf": edf,
    "a.bdf": edf,
    "a.gdf": gdf,
    "a.vhdr": brainvision,
    "a.set": eeglab,
    "a_raw.fif": fif,
    "a_raw.fif.gz": fif,
    "a.c3d": c3d,
    "a.xdf": xdf,
    "v5.mat": matlab,
    "v73.mat": matlab73,
    "a.h5": hdf5,
    "a.npz": npz,
}
