"""The suffix `sos`, which AMPL writes for its own formulation of piecewise-linear terms."""

import json
import pickle
import zlib

from problems.formats.reading import read_problem
from service.config import Config
from service.intake.submission import read_model_again


def model(*values):
    header = f"g0\n{len(values)} 0 1\n0 0\n0 0\n0 0 0\n0 0\n0 0\n0 0\n0 0\n0 0 0 0 0\n"
    suffixes = "".join(
        f"S0 {len(values)} {name}\n" + "".join(f"{j} {v}\n" for j, v in enumerate(own))
        for name, own in (("sos", values), ("sosref", range(len(values))))
    )
    return {"nl": f"{header}{suffixes}O0 0\nn0\nb\n" + "0 0 1\n" * len(values)}


# A set of type 2, three of AMPL's binaries for it, and a set of type 1 that has another priority.
MODEL = model(17, 17, 17, 18, 18, 18, 36, 36)


def test_the_bits_give_each_sets_number_and_type_and_leave_out_ampls_binaries():
    switches = ["sos[1].at[0]", "sos[1].at[1]", "sos[2].at[0]", "sos[2].at[1]"]
    problem = read_problem(MODEL)
    assert list(problem.variables.names[8:]) == switches
    assert not [name for name in problem.constraints.names if name.endswith(("x3", "x4", "x5"))]


def test_a_job_that_an_earlier_release_stored_keeps_its_rows():
    source = model(17, 17, 17, 18, 18, 18)
    stored = zlib.compress(json.dumps(source).encode())
    rows = [
        len(pickle.loads(read_model_again(stored, size, None, Config())).lower) for size in (8, 10)
    ]
    assert rows == [4, 8]
