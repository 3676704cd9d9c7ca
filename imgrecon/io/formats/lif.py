"""Leica's LIF, through liffile. A sweep of wavelengths lies along C, and mosaic tiles along R."""

from typing import Any, NamedTuple

import liffile

from imgrecon.io.calibration import micrometres, positive, seconds
from imgrecon.io.errors import FileError, complaints_of, damaged
from imgrecon.io.formats.microscopes import as_picture, exciting_line, letters_for
from imgrecon.io.metadata import Metadata, names_if_any, stated_optics
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request

_EMISSION, _EXCITATION = "λ", "Λ"
_DESCRIPTION = "Data/Image/ImageDescription/"
_CONFOCAL, _SWEEP = "ATLConfocalSettingDefinition", "LambdaDefinition"


class _Channel(NamedTuple):
    name: str
    emission: float | None = None  # µm
    excitation: float | None = None
    band: float | None = None  # The width of the detector's, in nm.


def read(request: Request) -> Picture:
    path = request.path
    with complaints_of("liffile"), liffile.LifFile(path) as file:
        images = list(file.images)
        image = images[request.choose([image.path for image in images])]
        if not isinstance(image, liffile.LifImage):
            raise FileError.about(path, f"{image.path} holds raw lifetime data; choose an image")
        sweep = next((a for a in (_EMISSION, _EXCITATION) if a in image.sizes), "")
        sweep = "" if "C" in image.sizes else sweep
        axes = letters_for(path, image.sizes, {"M": "R", sweep: "C"})
        request.check_size(image.shape, axes)
        try:
            pixels = image.asarray()
        except (KeyError, IndexError) as error:
            raise damaged(path, "it ends early") from error
        steps = {a: abs(c[-1] - c[0]) / (len(c) - 1) for a, c in image.coords.items() if len(c) > 1}
        stored = image.xml_element.findall(_DESCRIPTION + "Channels/ChannelDescription")
        units = {
            {"1": "X", "2": "Y", "3": "Z"}.get(element.get("DimID", "")): element.get("Unit")
            for element in image.xml_element.findall(_DESCRIPTION + "Dimensions/*")
        }
        sizes = {a: micrometres(steps.get(a), units[a]) for a in "ZYX" if units.get(a)}
        bits = max(int(channel.get("Resolution", 0)) for channel in stored)
        metadata = _metadata(image, stored, sweep, seconds(steps.get("T"), "s"))
        return as_picture(pixels, axes, sizes, metadata, bits)


def _metadata(image: Any, stored: list[Any], sweep: str, time_step: float | None) -> Metadata:
    xml = image.xml_element
    found = [*xml.iter(_CONFOCAL), *xml.iter("ATLCameraSettingDefinition")]
    settings: dict[str, str] = next((e.attrib for e in found if e.get("NumericalAperture")), {})
    channels = _confocal_channels(xml) or [
        _Channel(info.get("UserDefName", ""), micrometres(info.get("EmissionWavelength"), "nm"))
        for info in xml.findall(
            "Data/Image/Attachment/*/WideFieldChannelConfigurator/WideFieldChannelInfo"
        )
    ]
    if len(channels) != len(stored):  # Then nothing says which setting made which channel.
        channels = [_Channel("")] * len(stored)
    channels = [
        c._replace(name=c.name or s.get("LUTName", ""))
        for c, s in zip(channels, stored, strict=True)
    ]
    for axis, swept in ((_EMISSION, "emission"), (_EXCITATION, "excitation")):
        if axis == sweep:
            # A sweep of the detector states where each of its bands begins.
            widths = (positive(e.get("LambdaDetectionBandWidth")) for e in xml.iter(_SWEEP))
            width = (next(widths, None) or channels[0].band or 0) * (axis == _EMISSION)
            middles = [metres * 1e9 + width / 2 for metres in image.coords.get(sweep, ())]
            channels = [
                channels[0]._replace(name=f"{nm:g} nm", **{swept: micrometres(nm, "nm")})
                for nm in middles
            ]
        elif axis in image.sizes:  # The settings are those of its last step alone.
            unknown: dict[str, Any] = {swept: None}
            channels = [channel._replace(**unknown) for channel in channels]
    # Leica states the pinhole in the Airy units of one fixed wavelength.
    airy = positive(settings.get("PinholeAiry"))
    reference = micrometres(settings.get("EmissionWavelengthForPinholeAiryCalculation"), "nm")
    optics = stated_optics(
        settings.get("NumericalAperture"),
        settings.get("RefractionIndex"),
        settings.get("Magnification"),
        wavelengths=[c.emission for c in channels],
        excitations=[c.excitation for c in channels],
        pinholes=[micrometres(settings.get("Pinhole"), "m")] * len(channels),
        pinholes_airy=[
            airy * reference / c.emission if airy and reference and c.emission else airy
            for c in channels
        ],
    )
    names = () if "S" in image.sizes else names_if_any([c.name for c in channels])
    return Metadata(time_step=time_step, channel_names=names, optics=optics)


def _confocal_channels(xml: Any) -> list[_Channel]:
    """One for each active detector of each scan in the sequence."""
    main = xml.findall(f"Data/Image/Attachment/{_CONFOCAL}")[:1]
    channels = []
    for scan in xml.findall(f".//LDM_Block_Sequential_List/{_CONFOCAL}") or main:
        # A scan of a sequence states only the bands that differ from the main setting.
        bands = {
            b.get("Channel"): b
            for owner in (*main, scan)
            for b in owner.findall("Spectro/MultiBand")
        }
        lines = [
            float(line.get("LaserLine", 0))
            for line in scan.iter("LaserLineSetting")
            if positive(line.get("IntensityDev"))
        ]
        for detector in scan.findall("DetectorList/Detector[@IsActive='1']"):
            if (band := bands.get(detector.get("Channel"))) is None:
                channels.append(_Channel(detector.get("Name", "")))  # Transmitted light.
                continue
            low, high = float(band.get("LeftWorld", 0)), float(band.get("RightWorld", 0))
            laser = exciting_line(lines, low)
            name = band.get("DyeName", "").removeprefix("Leica/")
            channels.append(
                _Channel(
                    name, micrometres((low + high) / 2, "nm"), micrometres(laser, "nm"), high - low
                )
            )
    return channels
