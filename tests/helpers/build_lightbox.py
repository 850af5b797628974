"""Likenesses of Lightbox files. The specimen is a slope, so a value says where a pixel is."""

import json
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

import numpy as np
from build_obf import METRE, NO_UNIT, SECOND, Stack, write_obf

CREATOR = "Abberior Instruments GmbH, Lightbox, w2049"
STAGE = np.array([1400.0, 21000.0, -400.0])
SLOPES = np.array([11.0, 70.0, 30.0])
COLORS = {"STAR RED": -65536, "STAR ORANGE": -36608, "DAPI": -16749569}
NAMESPACE = "abberior-instruments.com/ome/"
PARAMETERS = {
    "sampling": {"dwell_time_image": 3e-6},
    "light_path": {"objective_name": "60X NA1.4(oil)", "pinhole_size": "0.60AU"},
    "channels": [
        {
            "confocal": {"name": "STAR RED", "excitation_laser_id": "Exc640"},
            "sted": {"name": "STAR RED STED", "excitation_power": 4.5, "deactivation_power": 12},
        }
    ],
}


def specimen(z, y, x):
    """The value at a position on the stage, in µm."""
    offsets = (at - start for at, start in zip((z, y, x), STAGE, strict=True))
    return 5000 + sum(slope * offset for slope, offset in zip(SLOPES, offsets, strict=True))


@dataclass
class Scan:
    """A data set. `centres` has a Y and an X for each tile, in µm from `STAGE`."""

    path: str
    centres: list = field(default_factory=lambda: [(0, 0)])
    shape: tuple = (20, 30)
    step: float = 0.25
    angle: float = 0.0
    depths: tuple = (0.0,)
    channels: tuple = ("STAR RED", "DAPI")
    tile_axis: tuple = ("T", SECOND)
    """Its label and unit in the header."""
    elements: int = 1

    def positions(self):
        """Y and X on the stage, each with the axes T, Y and X."""
        offsets = ((np.arange(size) - (size - 1) / 2) * self.step for size in self.shape)
        rows, columns = np.meshgrid(*offsets, indexing="ij")
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        y, x = (STAGE[1:] + self.centres).T[..., None, None]
        return y + rows * cos + columns * sin, x + columns * cos - rows * sin

    def pixels(self):
        """With the axes C, T, Z, Y and X."""
        planes = [specimen(STAGE[0] + depth, *self.positions()) for depth in self.depths]
        return np.array([np.stack(planes, axis=1)] * self.elements, "f4")

    def stack(self, channel, **options):
        data, (label, unit) = self.pixels(), self.tile_axis
        depth_step = abs(np.diff(self.depths)[0]) if self.depths[1:] else 0.1
        lengths = [
            n * step * 1e-6
            for n, step in zip(data.shape[:1:-1], (self.step, self.step, depth_step), strict=True)
        ]
        rank = 5 if self.elements > 1 else 4
        return Stack(
            data if rank == 5 else data[0],
            f"{self.path}/{channel}",
            ["X", "Y", "Z", label, "Channel"][:rank],
            [*lengths, len(self.centres), self.elements][:rank],
            [0] * rank,
            [METRE, METRE, METRE, unit, NO_UNIT][:rank],
            **options,
        )


def grid(rows, columns, pitch, angle=0.0, is_serpentine=True):
    """Centres of tiles, which follow the scan's own axes if it is turned."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    places = [
        (row * pitch[0], column * pitch[1])
        for row in range(rows)
        for column in range(columns)[:: -1 if is_serpentine and row % 2 else 1]
    ]
    return [(y * cos + x * sin, x * cos - y * sin) for y, x in places]


def _annotation(identity, namespace, value, tag="XMLAnnotation"):
    return f'<{tag} ID="{identity}" Namespace="{namespace}"><Value>{value}</Value></{tag}>'


def _image(number, scan, channel, dataset):
    dye, is_sted = next(x for x in COLORS if channel.startswith(x)), "STED" in channel
    sizes = dict(zip("CTZYX", scan.pixels().shape, strict=True))
    planes = "".join(
        f'<Plane TheC="0" TheT="{t}" TheZ="{z}" DeltaT="{8 * t}" DeltaTUnit="s" '
        + " ".join(
            f'Position{name}="{float(at) * 1e-6!r}" Position{name}Unit="m"'
            for name, at in zip("ZYX", STAGE + np.array([depth, *centre]), strict=True)
        )
        + "/>"
        for t, centre in enumerate(scan.centres)
        for z, depth in enumerate(scan.depths)
    )
    refs = "".join(f'<AnnotationRef ID="{x}"/>' for x in ["lines", *["sted", "gate"] * is_sted])
    return (
        f'<Image ID="Image:{number}" Name={quoteattr(f"{scan.path}/{channel}".replace("/", "-"))}>'
        f"<AcquisitionDate>2024-03-01T10:{dataset % 60:02}:00.1234567-04:00</AcquisitionDate>"
        f'<AnnotationRef ID="angle:{dataset}"/><AnnotationRef ID="tiles:{dataset}"/>'
        '<ObjectiveSettings ID="Objective:1"/><Pixels DimensionOrder="XYZTC" Type="float" '
        + "".join(f'Size{name}="{size}" ' for name, size in sizes.items())
        + "".join(f'PhysicalSize{x}="{scan.step * 1e-6}" PhysicalSize{x}Unit="m" ' for x in "XY")
        + f'><Channel Name="{channel}" Fluor="{dye}" Color="{COLORS[dye]}" '
        f'AcquisitionMode="{"STED" if is_sted else "LaserScanningConfocalMicroscopy"}" '
        'ExcitationWavelength="6.4e-07" ExcitationWavelengthUnit="m" PinholeSize="6e-05" '
        f'PinholeSizeUnit="m">{refs}<LightPath><EmissionFilterRef ID="Filter:1"/></LightPath>'
        f"</Channel>{planes}</Pixels></Image>"
    )


def session_xml(scans):
    images, datasets, in_folder = [], [], {}
    annotations = [
        _annotation("lines", NAMESPACE + "channel/lines", '<lines accumulation="3"/>'),
        _annotation(
            "sted",
            NAMESPACE + "channel/deactivation",
            '<deactivation wavelength="7.75e-07" wavelength_unit="m"/>',
        ),
        _annotation(
            "gate",
            NAMESPACE + "channel/gating",
            '<gating delay="7.5e-10" delay_unit="s" width="8e-09" width_unit="s"/>',
        ),
        _annotation(
            "json",
            NAMESPACE + "dataset/parameters",
            f'<M K="">{json.dumps(PARAMETERS)}</M>',
            "MapAnnotation",
        ),
    ]
    for number, scan in enumerate(scans):
        refs = "".join(
            f'<ImageRef ID="Image:{len(images) + n}"/>' for n in range(len(scan.channels))
        )
        for channel in scan.channels:
            images.append(_image(len(images), scan, channel, number))
        datasets.append(
            f'<Dataset ID="Dataset:{number}"><AnnotationRef ID="json"/>{refs}</Dataset>'
        )
        in_folder[scan.path] = in_folder.get(scan.path, "") + refs
        angle = f'<rotation angle="{scan.angle}" angle_unit="deg"/>'
        annotations.append(_annotation(f"angle:{number}", NAMESPACE + "image/rotation", angle))
        if scan.centres[1:]:
            along = f'<ModuloAlongT Start="0" Step="1" End="{len(scan.centres) - 1}" Type="tile"/>'
            modulo = "openmicroscopy.org/omero/dimension/modulo"
            annotations.append(_annotation(f"tiles:{number}", modulo, f"<Modulo>{along}</Modulo>"))
    folders = (
        f"<Folder ID={quoteattr(f'Folder:{path}')} "
        f"Name={quoteattr(path.rpartition('/')[2] or 'day')}>"
        + "".join(
            f"<FolderRef ID={quoteattr(f'Folder:{x}')}/>"
            for x in in_folder
            if x.rpartition("/")[0] == path
        )
        + f"{in_folder.get(path, '')}</Folder>"
        for path in ("", *in_folder)
    )
    instrument = (
        '<Instrument><Objective ID="Objective:1" LensNA="1.42" NominalMagnification="60.0"/>'
        '<Filter ID="Filter:1"><TransmittanceRange CutIn="6.5e-07" CutInUnit="m" CutOut="7.6e-07" '
        'CutOutUnit="m"/></Filter></Instrument>'
    )
    parts = (*datasets, *folders, instrument, *images)
    return (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" Creator="{CREATOR}">'
        f"{''.join(parts)}<StructuredAnnotations>{''.join(annotations)}</StructuredAnnotations></OME>"
    )


def write_lightbox(path, scans, edit=lambda xml: xml, more=(), **options):
    stacks = [scan.stack(channel, **options) for scan in scans for channel in scan.channels]
    return write_obf(path, *stacks, *more, tags={"ome_xml": edit(session_xml(scans))})
