"""How each reader is asked for pixels. A key is a NumPy index into Z, Y, X."""

import dask.array as da
import h5py
import micro_reader
import msr_reader
import numpy as np
import obffile
import openreadout
import specpy
from imaris_ims_file_reader.ims import ims
from timing import US

import napari_scopeio as scopeio

DATA = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"
ALL = (slice(None),) * 3


def ours(path, key):
    if key in (ALL, ...):
        return scopeio.imread(path)
    return np.asarray(scopeio.read(path).images[0].data[key])


def with_h5py(path, key):
    with h5py.File(path) as file:
        return file[DATA][key]


def with_imaris_reader(path, key):
    file = ims(path)
    data = file[(0, 0, 0, *key)]
    file.close()
    return data


def with_openreadout(path, key):
    file = openreadout.File(path)
    if isinstance(key[0], int):
        return file.read_plane(0, c=0, z=key[0])
    return np.squeeze(file.read_image(0))[key]


def micro_read(image, key):
    return np.squeeze(image.read(**dict(zip("zyx", key, strict=True))))


def with_micro_reader(path, key):
    with micro_reader.open(path) as file:
        return micro_read(file.images[0], key)


def with_specpy(path, key, index=0):
    file = specpy.File(path, specpy.File.Read)
    return file.read(index).data().squeeze()[key]


def with_obffile(path, key, index=0):
    with obffile.ObfFile(path) as file:
        return file.stacks[index].asarray()[key]


def with_msr_reader(path, key, index=0):
    with msr_reader.OBFFile(path) as file:
        return file.read_stack(index)[key]


IMS_READERS = {
    US: ours,
    "h5py": with_h5py,
    "imaris-ims-file-reader": with_imaris_reader,
    "openreadout": with_openreadout,
    "micro-reader": with_micro_reader,
}
OBF_READERS = {
    US: ours,
    "specpy": with_specpy,
    "obffile": with_obffile,
    "msr-reader": with_msr_reader,
}


def cached_h5py(path):
    """With a chunk cache that holds a whole layer of chunks, which is h5py at its best."""
    return h5py.File(path, rdcc_nbytes=2**30, rdcc_nslots=10007)[DATA]


def imaris_reader_in_dask(path):
    file = ims(path, squeeze_output=False)
    return da.from_array(file, chunks=file.chunks, fancy=False, name=False)[0, 0]


class MicroArray:
    """micro-reader's image with NumPy's indexing, and its cache of decoded chunks."""

    ndim = 3

    def __init__(self, path):
        self.file = micro_reader.open(path)
        self.image = self.file.images[0]
        self.shape, self.dtype = tuple(self.image.shape[-3:]), self.image.dtype
        self.size = int(np.prod(self.shape))

    def __getitem__(self, key):
        key = (*(key if isinstance(key, tuple) else [key]), *ALL)[:3]
        return micro_read(self.image, key).reshape(np.broadcast_to(0, self.shape)[key].shape)


LAZY_IMS_ARRAYS = {
    "micro-reader": MicroArray,
    "h5py": cached_h5py,
    "h5py in dask": lambda path: da.from_array(h5py.File(path)[DATA], (8, 1024, 1024), name=False),
    "imaris-ims-file-reader": imaris_reader_in_dask,
    "openreadout": lambda path: openreadout.File(path).to_dask(0).squeeze(),
}
