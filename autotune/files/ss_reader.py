"""A script that writes the contents of a MATLAB `ss` object to standard output, as .npz: ss_reader.py FILE NAME.

It has a process of its own, because mat-io's compiled reader can crash on a damaged file.
"""

import io
import sys
from typing import Any

import numpy as np


def contents(path: str, name: str) -> dict[str, Any]:
    from matio import load_from_mat

    variable, *fields = name.split(".")
    system = load_from_mat(path, variable_names=[variable])[variable]
    for field in fields:
        system = system[field].item()
    data = system.properties["Data_"].properties
    arrays = {key: data[key.lower()] for key in "ABCDE"} | {"Ts": data["Ts"]}
    arrays["delays"] = np.concatenate([np.ravel(delay) for delay in data["Delay"].item()])
    unit = "".join(map(str, np.ravel(system.properties.get("TimeUnit_", []))))
    return {key: np.asarray(array).astype(float, casting="safe") for key, array in arrays.items()} | {"unit": unit}


if __name__ == "__main__":
    archive = io.BytesIO()
    np.savez(archive, **contents(*sys.argv[1:]))
    sys.stdout.buffer.write(archive.getvalue())
