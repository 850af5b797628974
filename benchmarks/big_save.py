"""Save a generated volume; print the seconds taken and the peak MiB above the idle process."""

import sys
from pathlib import Path

import numpy as np
from timing import with_peak

import napari_scopeio as scopeio


class Repeating:
    """A volume of any size from one row of noise. Each read is a fresh array, as from a file."""

    dtype = np.dtype(np.uint16)

    def __init__(self, shape):
        self.shape = shape
        self.noise = np.random.default_rng(0).poisson(100, 2**21).astype(self.dtype)

    def __getitem__(self, key):
        return np.resize(self.noise, np.broadcast_to(0, self.shape)[key].shape)


def main():
    target, source = sys.argv[1:3]
    if Path(source).is_file():
        image = scopeio.read(source).images[0]
    else:
        image = scopeio.Image.from_array(Repeating(tuple(map(int, source.split("x")))))
    seconds, peak, _ = with_peak(lambda: scopeio.write(target, image))
    corner = (-1, slice(-64, None), slice(-64, None))
    assert np.asarray(scopeio.read(target).images[0].data[corner]).mean() > 90
    print(seconds, peak)


if __name__ == "__main__":
    main()
