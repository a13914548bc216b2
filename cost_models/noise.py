"""Takes out of wall-clock timings what other processes put in."""

from dataclasses import replace

import numpy as np

from cost_models.target import Measurement

_INTERRUPTED = 1.3  # a sample that takes this many times what its other passes suggest


def undisturbed(measurement: Measurement) -> Measurement:
    """Replace the cost of each interrupted sample by what its quickest pass suggests.

    Every pass does the same work, so a sample that stands out in one was interrupted, even if it was in most.
    A pass that is slow throughout is left so: that is the machine's speed at the time.
    """
    total = np.maximum(measurement.preparation + measurement.feedback, np.finfo(np.float32).tiny)
    slowness = np.median(total / total.min(axis=0), axis=1, keepdims=True)  # of each pass
    quickest = np.argmin(total / slowness, axis=0), np.arange(total.shape[1])
    scale = slowness / slowness[quickest[0], 0]
    interrupted = total > _INTERRUPTED * scale * total[quickest]
    preparation, feedback = (
        np.where(interrupted, scale * phase[quickest], phase)
        for phase in (measurement.preparation, measurement.feedback)
    )
    return replace(measurement, preparation=preparation, feedback=feedback)
