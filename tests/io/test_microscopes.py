"""CZI and LIF from files made here. No library writes ND2, so its reader gets a stand-in."""

import os
import struct
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from imgrecon import Notice, io

czi = pytest.importorskip("pylibCZIrw.czi")


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
def test_czi_scenes_tiles_and_channels(tmp_path, noise, compression):
    pixels, other = noise((2, 3, 8, 12), "uint16"), noise((5, 6), "uint16")
    with czi.create_czi(
        str(path := tmp_path / "größe.czi"), compression_options=compression
    ) as file:
        for c, z in np.ndindex(2, 3):
            for left in (0, 6):
                file.write(pixels[c, z, :, left : left + 6], (left - 3, 7), {"C": c, "Z": z})
        file.write(other, (100, 100), {"C": 1, "Z": 2}, scene=1)
        file.write_metadata(
            channel_names={0: "GFP", 1: "RFP"}, scale_x=1e-7, scale_y=2e-7, scale_z=5e-7
        )
    with pytest.warns(Notice, match="of its 2 images"):
        picture = io.read(path)
    assert_array_equal(picture, pixels, strict=True)
    assert (picture.axes, picture.spacing) == ("CZYX", (0.5, 0.2, 0.1))
    assert picture.metadata.channel_names == ("GFP", "RFP")
    second = io.read(path, series=1)
    assert_array_equal(second, other)
    assert second.metadata.channel_names == ("RFP",)
    with pytest.raises(ValueError, match="over the limit"):
        io.read(path, series=0, max_pixels=pixels.size - 1)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(path, series=0)


def test_czi_colour_and_planes_that_were_never_taken(tmp_path, noise):
    bgr = noise((8, 9, 3))
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for t, z in (0, 0), (0, 1), (1, 0):
            file.write(bgr, plane={"T": t, "Z": z})
    with pytest.warns(Notice, match="only 3 of 4 planes"):
        picture = io.read(path)
    assert (picture.axes, picture.spacing) == ("TZYXS", None)
    assert_array_equal(picture.image[1, 0], bgr[..., ::-1])


def write_lif(path, pixels):
    """A 12-bit ZCYX image from two scans in sequence, with one detector each."""
    depth, count, height, width = pixels.shape
    plane = 2 * height * width
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="{colour}" IsLUTInverted="0" '
        f'BytesInc="{index * plane}" BitInc="0"/>'
        for index, colour in enumerate(["Green", "Red"])
    )
    axes = [(width, 1e-7, 2), (height, 2e-7, 2 * width), (depth, -5e-7, count * plane)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{n}" Origin="0" '
        f'Length="{step * (n - 1)}" Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for number, (n, step, stride) in enumerate(axes, 1)
    )
    scans = "".join(
        f'<ATLConfocalSettingDefinition><DetectorList><Detector Channel="{number}" IsActive="1"/>'
        f'</DetectorList><LaserLineSetting LaserLine="{laser}" IntensityDev="5"/>'
        "</ATLConfocalSettingDefinition>"
        for number, laser in [(1, 488), (2, 561)]
    )
    xml = f"""<LMSDataContainerHeader Version="2"><Element Name="file"><Children>
        <Element Name="cell"><Data><Image><ImageDescription><Channels>{channels}</Channels>
        <Dimensions>{dimensions}</Dimensions></ImageDescription><Attachment Name="HardwareSetting">
        <ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518"
        Pinhole="1e-4" PinholeAiry="1" EmissionWavelengthForPinholeAiryCalculation="600"><Spectro>
        <MultiBand Channel="1" LeftWorld="490" RightWorld="510" DyeName="Leica/EGFP"/>
        <MultiBand Channel="2" LeftWorld="580" RightWorld="620"/></Spectro>
        </ATLConfocalSettingDefinition><LDM_Block_Sequential><LDM_Block_Sequential_List>{scans}
        </LDM_Block_Sequential_List></LDM_Block_Sequential></Attachment></Image></Data>
        <Memory Size="{pixels.nbytes}" MemoryBlockID="M"/></Element></Children></Element>
        </LMSDataContainerHeader>"""
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, pixels.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(head + block + pixels.tobytes())


def test_lif_depth_and_optics(tmp_path, noise, rewrite):
    write_lif(path := tmp_path / "a.lif", pixels := noise((3, 2, 8, 9), "uint16") >> 4)
    picture = io.read(path, series="cell")
    assert_array_equal(picture, pixels)
    assert (picture.axes, picture.spacing, picture.white) == ("ZCYX", (0.5, 0.2, 0.1), 4095)
    assert picture.metadata.channel_names == ("EGFP", "Red")
    expected = io.Optics(1.4, 1.518, (0.5, 0.6), (0.488, 0.561), (100, 100), (1.2, 1))
    assert picture.metadata.optics == expected
    assert io.read(path, axes="CZYX").metadata.optics == io.Optics(1.4, 1.518)
    with pytest.warns(Notice, match="microscope's other settings"):
        copy = io.read(rewrite(path, "b.tif"))
    assert (copy.white, copy.metadata.optics.wavelengths) == (4095, (0.5, 0.6))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(path)


def test_nd2_positions_colours_and_frames_that_were_never_taken(tmp_path, noise, monkeypatch):
    bgr = noise((3, 2, 8, 9, 3))
    bgr[2, 1] = 0
    points = SimpleNamespace(points=[SimpleNamespace(name=name) for name in ("A1", "B1")])
    file = SimpleNamespace(
        sizes=dict(zip("TPYXS", bgr.shape, strict=True)),
        asarray=lambda position: bgr if position is None else bgr[:, [position]],
        voxel_size=lambda: (0.1, 0.2, 1.0),
        metadata=None,
        attributes=SimpleNamespace(bitsPerComponentSignificant=8),
        experiment=[
            SimpleNamespace(type="TimeLoop", parameters=SimpleNamespace(periodMs=500)),
            SimpleNamespace(type="XYPosLoop", parameters=points),
        ],
    )
    monkeypatch.setattr("nd2.ND2File", lambda _: nullcontext(file))
    (path := tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\n")
    with pytest.warns(Notice, match="1 of its frames are all black"):
        assert io.read(path).axes == "TRYXS"
    picture = io.read(path, series="A1")
    assert_array_equal(picture, bgr[:, 0, ..., ::-1])
    assert (picture.voxel_size, picture.metadata.time_step) == ({"Y": 0.2, "X": 0.1}, 0.5)


def write_czi(path, count=1, compression=None):
    with czi.create_czi(str(path), compression_options=compression) as file:
        for time in range(count):
            file.write(np.ones((37, 41), "uint16"), plane={"T": time})
    return bytearray(path.read_bytes())


def test_czi_time_stamps(tmp_path):
    data = write_czi(path := tmp_path / "a.czi", count=3)
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(data), b"CZTIMS", b"TimeStamps")
    stamps = struct.pack("<ii4d", 40, 4, 10, 12.5, 15, 0)
    data += struct.pack("<16sqqi12x", b"ZISRAWATTACH", 296, 296, 40) + entry + bytes(112) + stamps
    struct.pack_into("<q", data, 104, len(data))
    path.write_bytes(data + struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry)
    assert io.read(path).metadata.time_step == 2.5


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
def test_a_false_size_in_czi_is_refused(tmp_path, compression):
    data = write_czi(path := tmp_path / "a.czi", compression=compression)
    for side in 37, 41:
        true, false = (struct.pack("<iifi", 0, n, 0, n) for n in (side, 3000))
        assert true in data
        data = data.replace(true, false)
    path.write_bytes(data)
    with pytest.raises(ValueError, match="does not hold the pixels"):
        io.read(path)


@pytest.mark.skipif(sys.platform != "linux", reason="others have only Unicode names")
def test_czi_under_a_name_that_is_not_utf_8(tmp_path):
    write_czi(path := tmp_path / "a.czi")
    assert io.read(path.rename(tmp_path / os.fsdecode(b"gr\xf6\xdfe.czi"))).shape == (37, 41)
