"""What files state of their optics, and what outputs keep of it."""

from contextlib import nullcontext
from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from imgrecon import Notice, io


def write_ome(path, immersion="Oil", settings=""):
    channel = {"EmissionWavelength": 500, "PinholeSize": 61}
    tifffile.imwrite(path, np.ones((4, 5), "u1"), metadata={"Channel": channel})
    instrument = (
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" Model="Apo" LensNA="1.0" '
        f'NominalMagnification="50" Immersion="{immersion}"/></Instrument><Image '
    )
    xml = tifffile.tiffcomment(path).replace("<Image ", instrument)
    xml = xml.replace("<Pixels ", f'<ObjectiveSettings ID="Objective:0" {settings}/><Pixels ')
    tifffile.tiffcomment(path, xml.encode())
    return path


@pytest.mark.parametrize(
    ("immersion", "settings", "index"),
    [
        ("WaterDipping", "", 1.333),
        ("Multi", "", None),
        ("Multi", 'Medium="Glycerol"', 1.47),
        ("Oil", 'Medium="Water"', 1.333),
        ("Oil", 'Medium="Oil" RefractiveIndex="1.51"', 1.51),
    ],
)
def test_omes_objective_is_read_and_kept(tmp_path, rewrite, immersion, settings, index):
    source = write_ome(tmp_path / "a.ome.tif", immersion, settings)
    for path in source, rewrite(source):
        optics = io.read(path).metadata.optics
        assert (optics.na, optics.index, optics.sample_index) == (1, index, None)
        assert (optics.magnification, optics.pinholes_airy) == (50, pytest.approx((2,)))
        assert 'Model="Apo"' in tifffile.tiffcomment(path)


def test_all_of_the_optics_go_into_valid_ome(tmp_path, rewrite):
    ome_types = pytest.importorskip("ome_types")
    optics = io.Optics(1.3, 1.46, (0.5, None), (0.488, 0.561), (90, 90), (0.9, None), 1.38, 63)
    metadata = io.Metadata(optics=optics, record="{}", description="a\nb")
    io.write(path := tmp_path / "a.tif", io.Picture(np.ones((2, 4, 5)), "CYX", metadata=metadata))
    assert astuple(io.read(rewrite(path)).metadata.optics) == astuple(optics)
    ome = ome_types.from_tiff(path)
    [objective], [image] = ome.instruments[0].objectives, ome.images
    assert (objective.lens_na, image.objective_settings.refractive_index) == (1.3, 1.46)
    with pytest.warns(Notice, match="does not keep the optics"):
        rewrite(path, "b.zarr")


def read_nd2(path, monkeypatch, description, *lights, components=1):
    microscope = SimpleNamespace(
        objectiveNumericalAperture=1.22,
        immersionRefractiveIndex=None,
        objectiveMagnification=40,
        pinholeDiameterUm=60,
    )
    volume = SimpleNamespace(axesCalibrated=[False] * 3, componentCount=components)
    channels = [
        SimpleNamespace(
            channel=SimpleNamespace(name="", emissionLambdaNm=out, excitationLambdaNm=into),
            microscope=microscope,
            volume=volume,
        )
        for out, into in lights
    ]
    file = SimpleNamespace(
        sizes={"C": len(lights), "Y": 4, "X": 5},
        asarray=lambda _: np.ones((len(lights), 4, 5), "u1"),
        voxel_size=lambda: (1, 1, 1),
        metadata=SimpleNamespace(channels=channels),
        attributes=SimpleNamespace(bitsPerComponentSignificant=8),
        experiment=[],
        text_info={"description": description},
    )
    monkeypatch.setattr("nd2.ND2File", lambda _: nullcontext(file))
    path.write_bytes(b"\xda\xce\xbe\n")
    return io.read(path).metadata.optics


def test_nd2_takes_the_lines_that_were_on(tmp_path, monkeypatch):
    description = (
        "Plane #1:\r\n Name: a\r\n  Line:1; ExW:445; Off\r\n  Line:2; ExW:473; Power: 9; On\r\n"
        "Plane #2:\r\n Name: b\r\n  ExW:473; On\r\n  ExW:561; On\r\n  ExW:640; On\r\n"
        "Plane #3:\r\n Name: c\r\n"
    )
    lights = (500, 405), (600, 405), (750, 700)
    optics = read_nd2(tmp_path / "a.nd2", monkeypatch, description, *lights)
    assert optics.excitations == (0.473, 0.561, 0.7)
    assert optics.pinholes_airy == pytest.approx((3, 2.5, 2))


def test_a_colour_camera_has_no_wavelength(tmp_path, monkeypatch):
    optics = read_nd2(tmp_path / "a.nd2", monkeypatch, "", (420, 420), components=3)
    assert optics.wavelengths == optics.excitations == optics.pinholes_airy == ()


def test_a_lif_sweep_is_at_the_middle_of_each_band(public_data):
    [path] = (public_data / "more-formats").glob("*.lif")
    assert io.read(path, series=0).metadata.optics.wavelengths[:2] == (0.555, 0.565)
    assert io.read(path, series=1).metadata.optics.excitations[:2] == (0.49, 0.495)
