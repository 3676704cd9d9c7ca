"""The fields of the widget."""

from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QWidget,
)

from imgrecon.napari._layers import Snapshot
from imgrecon.options import CHOICES, SWITCHES

_PSF_TEXTS = (
    "gaussian:sigma=2",
    "disk:radius=4",
    "motion:length=15,angle=0",
    "gaussian:sigma=2,1,1",
    "widefield:na=1.4,wavelength=0.52",
    "confocal:na=1.4,wavelength=0.52",
    "disk:auto",
    "motion:auto",
    "blind",
)
_MEASURED = ("file", "layer")
_STATES = {"auto": "auto", "on": True, "off": False}
_TIPS = {
    "Image": "Its scale is the voxel size, in µm unless it has other units",
    "PSF from": "estimate finds camera shake or defocus from the picture alone",
    "PSF": "As for --psf. A 2-D PSF deblurs each plane of a stack, and a 3-D one the volume",
    "Mend PSF": "Remove a measured PSF's camera offset, and recentre it",
    "Weight": "auto, or a number: larger is smoother",
    "Strength": "Multiplies the weight: 2 is smoother, 0.5 sharper",
    "Prior": "learned gives 2-D photos a natural look; tv2 avoids staircases in smooth shading",
    "Noise": "poisson for photon counts",
    "White": "auto, off, or the level at which the light was clipped",
    "Outliers": "Leave out hot pixels, cosmic rays and a zero margin",
    "Sky": "The picture is stars or spots on an even ground",
    "Balance": "Own weights for frames and channels of different brightness",
    "Background": "For Poisson noise: the constant under the image",
    "Boundary": "How the scene goes on outside the frame",
}


def _choice(items: Any = ()) -> QComboBox:
    box = QComboBox()
    box.addItems(list(items))
    # A long layer name must not widen the dock.
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(16)
    return box


def _list_layers(box: QComboBox, layers: list[Image], before: list[Image], default: int) -> None:
    chosen = before[box.currentIndex()] if before else None
    box.clear()
    box.addItems([layer.name for layer in layers])
    box.setCurrentIndex(layers.index(chosen) if chosen in layers else default)


class Form(QWidget):
    def __init__(self, layers: Any) -> None:
        super().__init__()
        self._layers = layers
        self._listed: list[Image] = []
        self.image, self.psf_layer = _choice(), _choice()
        self.psf_from = _choice(["text", "file", "layer", "estimate"])
        self.psf_text = _choice(_PSF_TEXTS)
        self.psf_text.setEditable(True)
        self.psf_file, self.browse, self.mend = QLineEdit(), QPushButton("Browse…"), QCheckBox()
        self.weight, self.background = QLineEdit("auto"), QLineEdit("0")
        self.strength = QDoubleSpinBox()
        self.strength.setRange(0.01, 100)
        self.strength.setSingleStep(0.25)
        self.strength.setValue(1)
        self.prior, self.noise = _choice(CHOICES["prior"]), _choice(CHOICES["noise"])
        self.boundary = _choice(CHOICES["boundary"])
        self.white = QLineEdit("auto")
        self.switches = {name: _choice(_STATES) for name in SWITCHES}

        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        for label, field in [
            ("Image", self.image),
            ("PSF from", self.psf_from),
            ("PSF", self.psf_text),
            ("PSF file", self.psf_file),
            (" ", self.browse),
            ("PSF layer", self.psf_layer),
            ("Mend PSF", self.mend),
            ("Weight", self.weight),
            ("Strength", self.strength),
            ("Prior", self.prior),
            ("Noise", self.noise),
            ("Background", self.background),
            ("White", self.white),
            *((name.capitalize(), box) for name, box in self.switches.items()),
            ("Boundary", self.boundary),
        ]:
            field.setToolTip(_TIPS.get(label, ""))
            self._rows.addRow(label, field)

        self.browse.clicked.connect(self._ask_for_file)
        self.psf_from.currentIndexChanged.connect(self._show_what_applies)
        self.noise.currentIndexChanged.connect(self._show_what_applies)
        for event in (layers.events.inserted, layers.events.removed, layers.events.reordered):
            event.connect(self._follow_layers)
        self._show_what_applies()
        self._follow_layers()
        if layers.selection.active in self._listed:
            self.image.setCurrentIndex(self._listed.index(layers.selection.active))

    def chosen_image(self) -> Snapshot:
        if not self._listed:
            raise ValueError("there is no image layer; open an image first")
        return Snapshot.of(self._listed[self.image.currentIndex()])

    def chosen_psf(self) -> Snapshot | str | Path:
        if self.psf_from.currentText() == "estimate":
            return "blind"
        if self.psf_from.currentText() == "layer":
            if self.psf_layer.currentIndex() == self.image.currentIndex():
                raise ValueError("the PSF layer is the image itself; choose another layer")
            return Snapshot.of(self._listed[self.psf_layer.currentIndex()])
        is_file = self.psf_from.currentText() == "file"
        text = (self.psf_file.text() if is_file else self.psf_text.currentText()).strip()
        if not text:
            raise ValueError("no PSF is given; choose a file, or type one such as disk:radius=4")
        return Path(text).expanduser() if is_file else text

    def keywords(self) -> dict[str, Any]:
        poisson = self.noise.currentText() == "poisson"
        white = self.white.text().strip().lower() or "auto"
        return {
            **{name: _STATES[box.currentText()] for name, box in self.switches.items()},
            "white": False if white == "off" else _number_or_text(white),
            "weight": _number_or_text(self.weight.text().strip().lower() or "auto"),
            "strength": self.strength.value(),
            "prior": self.prior.currentText(),
            "noise": self.noise.currentText(),
            "background": _number_or_text(self.background.text().strip() or "0") if poisson else 0,
            "boundary": self.boundary.currentText(),
            "mend_psf": self.mend.isChecked() and self.psf_from.currentText() in _MEASURED,
        }

    def _follow_layers(self, *_: object) -> None:
        images = [layer for layer in self._layers if isinstance(layer, Image)]
        _list_layers(self.image, images, self._listed, 0)
        _list_layers(self.psf_layer, images, self._listed, len(images) - 1)
        self._listed = images
        for layer in images:
            layer.events.name.connect(self._follow_layers)

    def _show_what_applies(self, *_: object) -> None:
        source = self.psf_from.currentText()
        for field, applies in [
            (self.psf_text, source == "text"),
            (self.psf_file, source == "file"),
            (self.browse, source == "file"),
            (self.psf_layer, source == "layer"),
            (self.mend, source in _MEASURED),
            (self.background, self.noise.currentText() == "poisson"),
        ]:
            field.setVisible(applies)
            if label := self._rows.labelForField(field):
                label.setVisible(applies)

    def _ask_for_file(self, *_: object) -> None:
        path, _filter = QFileDialog.getOpenFileName(self, "Choose a PSF", self.psf_file.text())
        if path:
            self.psf_file.setText(path)


def _number_or_text(text: str) -> float | str:
    """`deblur` itself says what is wrong with a text."""
    try:
        return float(text)
    except ValueError:
        return text
