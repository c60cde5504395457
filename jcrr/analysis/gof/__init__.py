"""The parts of `gof`: U-CARE's tests of data, and tests of any model by simulation."""
