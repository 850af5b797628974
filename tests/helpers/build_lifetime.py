"""Simulated lifetime stacks."""

import numpy as np
from build_obf import METRE, SECOND, Stack

BINS, STEP_NS = 250, 0.08


def decays(lifetimes_ns, rise_bin=18, photons=400, jitter_ns=0.0, seed=0):
    """Photon counts with the bins first, for an array of lifetimes. A lifetime of 0 is dark."""
    rng, lifetimes = np.random.default_rng(seed), np.asarray(lifetimes_ns, float)
    pixels = np.repeat(np.flatnonzero(lifetimes), photons)
    times = rng.exponential(lifetimes.ravel()[pixels]) + rng.normal(0, 1, len(pixels)) * jitter_ns
    bins = np.floor(times / STEP_NS + rise_bin).astype(int) % BINS
    counted = np.bincount(bins * lifetimes.size + pixels, minlength=BINS * lifetimes.size)
    return counted.reshape(BINS, *lifetimes.shape).astype("i2")


def lifetime_stack(data, name="Cy5 {0}", others=(), **options):
    """As Imspector stores it, with the bins fastest. `others` name the axes before Y and X."""
    labels = ["Cy5 LT", "X", "Y", *others[::-1]]
    stored = np.ascontiguousarray(np.moveaxis(data, 0, -1))
    lengths = [len(data) * STEP_NS * 1e-9, *(n * 1e-7 for n in data.shape[:0:-1])]
    units = [SECOND, *[METRE] * (data.ndim - 1)]
    return Stack(stored, name, labels, lengths, [0] * data.ndim, units, **options)
