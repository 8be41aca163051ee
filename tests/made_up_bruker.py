"""Bruker timsTOF folders with a known content."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pandas as pd
import zstandard

CALIBRATION = {
    **{"Id": 1, "ModelType": 1, "DigitizerTimebase": 0.2, "DigitizerDelay": 18_000.0},
    **{"T1": 25.0, "T2": 26.0, "dC1": 20.0, "dC2": -5.0},
    **{"C0": 310.0, "C1": 155_000.0, "C2": 0.002, "C3": 0.0, "C4": 0.03},
}
WARMER = 3.0, 1.0  # than at the calibration, by sensor. Ignored, this moves masses by 55 ppm
SCANS, ACCUMULATION_MS, PITCH_UM = 5, 25, 30


def sample_numbers(mz):
    """When the digitiser sees these ions."""
    c = CALIBRATION
    thermal = 1 - 1e-6 * (c["dC1"] * WARMER[0] + c["dC2"] * WARMER[1])
    mass = np.asarray(mz, float) + c["C4"]
    time = c["C0"] + np.sqrt(1e12 * mass / (c["C1"] * thermal)) + c["C2"] * mass / thermal
    return (time - c["DigitizerDelay"]) / c["DigitizerTimebase"]


def centroid_frame(mz, intensity):
    data = sample_numbers(mz).astype("<f8").tobytes() + np.asarray(intensity, "<f4").tobytes()
    packed = zstandard.compress(data)
    return len(mz), struct.pack("<II", 8 + len(packed), len(packed)) + packed


def mobility_frame(mz, intensity):
    """Each ion's counts are dealt out over the scans, of which the second stays empty."""
    samples = np.rint(sample_numbers(mz)).astype(int)
    counts = np.rint(np.asarray(intensity) * ACCUMULATION_MS / 100).astype(int)
    dealt = np.random.default_rng(0).multinomial(counts, [0.2, 0, 0.3, 0.3, 0.2]).T
    sizes, pairs = [], []
    for scan in dealt:
        steps = np.diff(samples[scan > 0] + 1, prepend=0)
        sizes.append(2 * len(steps))
        pairs += np.column_stack([steps, scan[scan > 0]]).ravel().tolist()
    words = np.array([SCANS, *sizes[:-1], *pairs], "<u4")
    packed = zstandard.compress(words.view(np.uint8).reshape(-1, 4).T.tobytes())
    return len(pairs) // 2, struct.pack("<II", 8 + len(packed), SCANS) + packed


def write_bruker(folder, spectra, kind="tsf", regions=None):
    """`spectra` hold (position, m/z, intensities), and `regions` a number for each."""
    folder.mkdir()
    frames, spots, binary = [], [], b""
    for number, ((x, y), mz, intensity) in enumerate(spectra, 1):
        mz, intensity = (np.asarray(one)[np.asarray(intensity) > 0] for one in (mz, intensity))
        count, block = (centroid_frame if kind == "tsf" else mobility_frame)(mz, intensity)
        frames.append(
            {"Id": number, "TimsId": len(binary), "NumPeaks": count, "MzCalibration": 1}
            | {"T1": CALIBRATION["T1"] + WARMER[0], "T2": CALIBRATION["T2"] + WARMER[1]}
            | {"Polarity": "+", "MsMsType": 0, "AccumulationTime": ACCUMULATION_MS}
            | {"SummedIntensities": round(intensity.sum())}
        )
        spots.append(
            {"Frame": number, "RegionNumber": regions[number - 1] if regions else 0}
            | {"XIndexPos": x, "YIndexPos": y}
            | {"MotorPositionX": 500.0 + PITCH_UM * x, "MotorPositionY": -900.0 - PITCH_UM * y}
        )
        binary += block if count else b""
    stated = {"SchemaType": kind.upper(), "TimsCompressionType": "3" if kind == "tsf" else "2"}
    tables = {
        "GlobalMetadata": [{"Key": key, "Value": value} for key, value in stated.items()],
        "Frames": frames,
        "MaldiFrameInfo": spots,
        "MzCalibration": [CALIBRATION],
    }
    (folder / f"analysis.{kind}_bin").write_bytes(binary)
    with closing(sqlite3.connect(folder / f"analysis.{kind}")) as database:
        for name, rows in tables.items():
            pd.DataFrame(rows).to_sql(name, database, index=False)
    return folder


def edit_index(folder, statement):
    with closing(sqlite3.connect(next(folder.glob("analysis.t?f")))) as database:
        database.executescript(statement)
    return folder
