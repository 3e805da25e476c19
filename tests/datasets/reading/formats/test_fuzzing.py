"""A damaged file ends in a result or in a `ValueError` that names it."""

import os
import random
from pathlib import Path

import channel_files as save
import pytest
import scipy.io
from channel_files import cells, draw, whole

from offsetjax.datasets import inspect_file
from offsetjax.datasets._reading.formats.contents import open_contents

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 100))
OCTAVE = Path(__file__).parent / "octave"
H = draw(2, 3, 4)
NESTED = {"H": H, "run": {"H": H, "note": "text"}, "C": cells([H, H.real])}
PIECES = [b"\n", b",", b";", b'"', b" ", b"-", b"#", b"(", b"9" * 12, b"1e999", b"\0", b"\xff" * 4]
PIECES += [b"\xff\xff\xff\x7f", b"# type: cell\n", b"# length: 7\n", b"\xef\xbb\xbf"]


def netcdf(path):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, size in zip("bua", (None, 3, 4), strict=True):
            file.createDimension(name, size)
        file.createVariable("re", "h", tuple("bua"))[:] = H.real
        file.variables["re"].scale_factor = 0.5
        file.createVariable("im", "f", tuple("ua"))[:] = H[0].imag


WRITERS = {
    "csv": lambda path: path.write_bytes(b"title\n" + (OCTAVE / "M.csv").read_bytes()),
    "german": lambda path: path.write_text(';0;1\n0;"1,5+2i";(3-4,5j)\n1;5;NaN\n', "utf-16"),
    "octave": lambda path: path.write_bytes((OCTAVE / "text.mat").read_bytes()),
    "v4": lambda path: path.write_bytes((OCTAVE / "v4.mat").read_bytes()),
    "v6": lambda path: save.matlab6(path, **NESTED),
    "v7": lambda path: save.matlab7(path, **NESTED),
    "netcdf": netcdf,
    "npz": lambda path: save.npz(path, H=H),
}


def damaged(data, draws):
    data = bytearray(data)
    for _ in range(draws.randint(1, 3)):
        at, piece = draws.randrange(len(data) + 1), draws.choice([*PIECES, draws.randbytes(1)])
        span, other = draws.randint(1, 40), draws.randrange(len(data) + 1)
        start, stop, new = draws.choice(
            [
                *[(at, at + len(piece), piece), (at, at + 1, draws.randbytes(1))] * 3,
                (at, at, piece),
                (at, at + span, b""),
                (at, at, data[other : other + span]),
                (at, len(data), b""),
            ]
        )
        data[start:stop] = new
    return data


@pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("name", WRITERS)
def test_damage_is_a_result_or_a_clear_error(tmp_path, name):
    WRITERS[name](path := tmp_path / "fuzzed")
    original, refusals = path.read_bytes(), 0
    for seed in range(ROUNDS):
        path.write_bytes(damaged(original, random.Random(seed)))
        try:
            with open_contents(path) as contents:
                for listed in contents.variables:
                    variable = contents.named(listed.name)
                    assert not 0 < variable.size < 2**20 or whole(variable).shape == variable.shape
            inspect_file(path)
        except ValueError as error:
            assert "fuzzed" in str(error), seed
            refusals += 1
    assert 0 < refusals < ROUNDS
