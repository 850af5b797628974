"""Imaris objects, laid out as in real files."""

import h5py
import numpy as np


def table(group, name, **columns):
    arrays = [np.asarray(values) for values in columns.values()]
    arrays = [array.astype("S256") if array.dtype.kind == "U" else array for array in arrays]
    group[name] = np.rec.fromarrays(arrays, names=list(columns))


def object_group(file, path, name, identity):
    group = file.create_group(path)
    material = '<bpMaterial mDiffusion="0 1 0.5" mSpecular="0 0 0"/>'
    group.attrs.update(
        {"Name": [np.bytes_(name)], "Id": identity, "Material": [np.bytes_(material)]}
    )
    return group


def add_spots(file, xyz, times, edges=()):
    """Rows must be in order of time. IDs are not row numbers. `edges` pair rows."""
    group = object_group(file, "Scene8/Content/Points0", "cells", 200001)
    count = len(xyz)
    ids = 1000 + 3 * np.arange(count)[::-1]
    x, y, z = np.asarray(xyz, "f4").T
    table(
        group,
        "Spot",
        ID=ids,
        PositionX=x,
        PositionY=y,
        PositionZ=z,
        Radius=np.full(count, 0.5, "f4"),
    )
    frames, begins = np.unique(times, return_index=True)
    table(group, "SpotTimeOffset", ID=frames, IndexBegin=begins, IndexEnd=[*begins[1:], count])
    table(group, "Category", ID=[1, 2], CategoryName=["Track", "Spot"])
    table(group, "Factor", ID_List=[5], Name=["Channel"], Level=["1"])
    names = {"Name": ["Intensity Mean", "Area"], "Unit": ["", "um^2"]}
    table(group, "StatisticsType", ID=[7, 8], ID_Category=[2, 2], ID_FactorList=[5, 0], **names)
    values = {"ID_StatisticsType": [*[7] * count, 8], "Value": [*np.arange(count) * 10.0, 3.0]}
    table(group, "StatisticsValue", ID_Object=[*ids, ids[0]], **values)
    if len(edges):
        first, second = ids[np.asarray(edges)].T
        members = np.unique([first, second])
        table(group, "TrackEdge0", ID_ObjectA=first, ID_ObjectB=second)
        table(group, "TrackObject0", ID_Object=members)
        table(
            group,
            "Track0",
            ID=[10**9],
            IndexTrackObjectBegin=[0],
            IndexTrackObjectEnd=[len(members)],
        )


def add_old_spots(file, xyz, times):
    group = object_group(file, "Scene/Content/Points0", "old cells", 200001)
    group["CoordsXYZR"] = np.column_stack([xyz, np.ones(len(xyz))]).astype("f4")
    group["Time"] = np.reshape(times, (-1, 1)).astype("u8")


def add_meshes(file, corners):
    """One triangle at each of two time points."""
    group = object_group(file, "Scene/Content/Surfaces0", "skin", 300001)
    group["Vertices"] = np.column_stack([np.tile(corners, (2, 1)), np.zeros((6, 3))]).astype("f4")
    group["Triangles"] = np.array([[0, 1, 2], [2, 1, 0]], "u8")
    group["TimeNVerticesNTriangles"] = np.array([[0, 3, 1], [1, 3, 1]], "u8")


def add_filaments(file, edges, roots=(0, 0), begins=(0, 4, 7), edge_begins=(0, 3, 5)):
    """Two trees along X."""
    group = object_group(file, "Scene8/Content/Filaments0", "dendrites", 100001)
    x = 10.125 + np.arange(begins[-1]) / 4
    table(
        group, "Vertex", PositionX=x, PositionY=0 * x + 21.25, PositionZ=0 * x + 2, Radius=x / 100
    )
    table(group, "Edge", VertexA=[a for a, _ in edges], VertexB=[b for _, b in edges])
    ranges = {"IndexVertexBegin": begins[:-1], "IndexVertexEnd": begins[1:]}
    ranges |= {"IndexEdgeBegin": edge_begins[:-1], "IndexEdgeEnd": edge_begins[1:]}
    table(group, "Filament", ID_Time=[0, 0], ID=[5, 6], IndexVertexRoot=roots, **ranges)


def xml_item(tag, name, inside="", children="", hidden="false", color="1,0,0"):
    material = f"<material><diffuseColor>(({color}))</diffuseColor></material>"
    settings = f"<name>{name}</name><id>3</id><isHidden>{hidden}</isHidden>{material}"
    return f"<{tag}><bpSurfaceComponent>{settings}{children}</bpSurfaceComponent>{inside}</{tag}>"


def add_xml(file, items, scene="Scene8", version="9.5.1"):
    top = xml_item("bpComponentGroup", "Scene", children=items)
    text = f'<bpImarisApplication Version="Imaris {version}"><bpSurfaceApplication>{top}'
    text += "</bpSurfaceApplication></bpImarisApplication>"
    data = file.create_dataset(f"{scene}/Data", (2,), h5py.vlen_dtype("i1"))
    data[0], data[1] = (np.frombuffer(part.encode(), "i1") for part in (text[:9], text[9:]))


LOCAL_EDGES = [(0, 1), (1, 2), (3, 1), (0, 1), (1, 2)]
XYZ = [(10.125 + column / 4, 21.25, 2.0) for column in range(7)]
TIMES = [0, 1, 2, 2, 3, 3, 4]
SPLIT_AND_MERGE = [(0, 1), (1, 2), (3, 1), (2, 4), (3, 5), (4, 6), (5, 6)]


def add_scene(path):
    with h5py.File(path, "a") as file:
        add_spots(file, XYZ, TIMES, SPLIT_AND_MERGE)
        add_old_spots(file, XYZ, TIMES)
        add_meshes(file, [(11, 21, 0), (12, 21, 0), (11, 22, 2)])
        object_group(file, "Scene8/Content/Cells0", "tissue", 100001)
        object_group(file, "Scene8/Content/MegaSurfaces0", "nuclei", 300002)
    return path
