"""What a candidate costs: formulas, their calibration, and the targets that measure it."""
