import os

import numpy as np

import solvers.library
import solvers.program

if os.environ.get("SANITIZED"):  # the slack that aligns an array would hide a small overrun
    solvers.library.aligned = solvers.program.aligned = np.zeros
