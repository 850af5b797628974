"""Bio-Formats as a judge of what we write. Only the tests use Java."""

import base64
import json
import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

_USUAL_JAR = Path(sys.prefix, "bioformats/bioformats_jar/bioformats_package.jar")
JAR = Path(os.environ.get("SCOPEIO_BIOFORMATS_JAR") or _USUAL_JAR)
IS_THERE = JAR.is_file() and shutil.which("javac") is not None
_MICROMETRES = {"µm": 1, "m": 1e6, "nm": 1e-3}


class RefusedError(Exception):
    pass


class Judge:
    """One Java process for all files, since it takes seconds to start."""

    def __init__(self):
        program = Path(__file__).parents[1] / "bioformats/Judge.java"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        self.process = subprocess.Popen(["java", "-cp", JAR, program], **pipes)

    def read(self, path):
        """A `Series` for each image."""
        print(path, file=self.process.stdin, flush=True)
        line = next(line for line in self.process.stdout if line.startswith("ANSWER "))
        answer = json.loads(line.removeprefix("ANSWER "))
        if "error" in answer:
            raise RefusedError(base64.b64decode(answer["error"]).decode())
        root = ElementTree.fromstring(base64.b64decode(answer["xml"]))
        images = zip(answer["series"], root.findall("{*}Image"), strict=False)
        return [Series(facts, image, root) for facts, image in images]


class Series:
    def __init__(self, facts, image, root):
        self.facts, self.image, self.root = facts, image, root
        self.pixels = image.find("{*}Pixels").attrib

    def step(self, name):
        """In µm or seconds."""
        if name == "T":
            return float(self.pixels.get("TimeIncrement", "nan"))
        unit = self.pixels.get(f"PhysicalSize{name}Unit", "µm")
        return float(self.pixels.get(f"PhysicalSize{name}", "nan")) * _MICROMETRES.get(unit, np.nan)

    def wrong_planes(self, tczyx):
        """The planes, as they were read, that differ from these."""
        assert self.facts["shape"] == list(tczyx.shape)
        data = tczyx.astype(tczyx.dtype.newbyteorder("<" if self.facts["little"] else ">"))
        planes = self.facts["planes"]
        return [
            (t, c, z) for (z, c, t), crc in planes if crc != zlib.crc32(data[t, c, z].tobytes())
        ]

    def check(self, tczyx, **steps):
        assert self.wrong_planes(tczyx) == []
        assert {name: self.step(name) for name in steps} == pytest.approx(steps, rel=1e-5)
