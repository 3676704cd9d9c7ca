"""The fields of the widget, and which of them apply."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QToolButton,
    QWidget,
)

from imgrecon.napari._layers import channels_of, is_preview, origin_of
from imgrecon.options import CHOICES, SWITCHES

METHODS = {"total variation": "fbf", "Richardson-Lucy": "richardson-lucy"}
STATES = {"auto": "auto", "on": True, "off": False}
DRAWN, SAME_TYPE = "the rectangle", "as the image"
ESTIMATES = {"the whole picture": "", DRAWN: "region", "a streak in the rectangle": "streak"}
_PSF_TEXTS = (
    "gaussian:sigma=2",
    "disk:radius=4",
    "motion:length=15,angle=0",
    "moffat:fwhm=3.5,beta=3",
    "gaussian:sigma=2,1,1",
    "widefield",
    "confocal",
    "widefield:na=1.4,wavelength=0.52",
    "confocal:na=1.4,wavelength=0.52",
    "light-sheet:na=1,wavelength=0.52,thickness=2",
    "two-photon:na=1,excitation=0.92",
    "disk:auto",
    "motion:auto",
    "blind",
)
_TIPS = {
    "Image": "Its scale is the voxel size, in µm unless it has other units",
    "Channels": "Deblur the image's other channels with it, each into a layer of its own",
    "PSF from": "estimate finds camera shake or defocus from the picture alone",
    "PSF": "As for --psf. widefield and confocal alone take the optics from the image's file",
    "Mend PSF": "Remove a measured PSF's camera offset, and recentre it",
    "Look at": "Draw the rectangle in a shapes layer, on a detailed part or a lamp's streak",
    "Force": "Use the best estimate even if it is not expected to help",
    "Method": "Richardson-Lucy keeps the texture of specimens; total variation suits edges",
    "Weight": "auto, or a number: larger is smoother",
    "Steps": "auto, or a number: more are sharper and noisier",
    "Strength": "2 is smoother, 0.5 sharper",
    "Prior": "learned gives 2-D photos a natural look; tv2 avoids staircases in smooth shading",
    "Output": "float32 keeps the units, and peaks that an integer type would clip",
    "Preview of": "Draw the rectangle in a shapes layer",
    "Noise": "poisson for photon counts",
    "Background": "For photon counts: the constant under the image",
    "White": "auto, off, or the level at which the light was clipped",
    "Outliers": "Leave out hot pixels, cosmic rays and a zero margin",
    "Sky": "The picture is stars or spots on an even ground",
    "Balance": "Own weights for frames and channels of different brightness",
    "Boundary": "How the scene goes on outside the frame",
    "Resolution": "Show the result at this full width at half maximum, in pixels",
    "Linear": "Deblur an sRGB picture in linear light",
    "Axes": "A letter for each of the layer's axes, such as TYX or ZYX",
    "Spacing": "The voxel size in µm along Z,Y,X, in place of the layer's scale",
    "Series": "The number or name of another image in this layer's file. Enter opens it",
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


def _line(hint: str) -> QLineEdit:
    line = QLineEdit()
    line.setPlaceholderText(hint)
    return line


def _state(field: Any) -> object:
    if isinstance(field, QCheckBox):
        return field.isChecked()
    return field.currentText() if isinstance(field, QComboBox) else field.text()


class Form(QWidget):
    def __init__(self, layers: Any) -> None:
        super().__init__()
        self._layers = layers
        self.listed: list[Image] = []
        self._idle: set[QWidget] = set()
        self.image, self.psf_layer, self.all_channels = _choice(), _choice(), QCheckBox()
        self.psf_from = _choice(["text", "file", "layer", "estimate"])
        self.psf_text = _choice(_PSF_TEXTS)
        self.psf_text.setEditable(True)
        self.psf_file, self.browse, self.mend = QLineEdit(), QPushButton("Browse…"), QCheckBox()
        self.look_at, self.force = _choice(ESTIMATES), QCheckBox()
        self.method, self.prior = _choice(METHODS), _choice(CHOICES["prior"])
        self.weight, self.steps = QLineEdit("auto"), QLineEdit("auto")
        self.strength = QDoubleSpinBox()
        self.strength.setRange(0.01, 100)
        self.strength.setSingleStep(0.25)
        self.strength.setValue(1)
        self.dtype = _choice([SAME_TYPE, "float32", "uint16", "uint8"])
        self.preview_of = _choice(["the visible part", DRAWN])
        self.more = QToolButton()
        self.more.setCheckable(True)
        self.more.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextOnly)
        self.noise, self.boundary = _choice(CHOICES["noise"]), _choice(CHOICES["boundary"])
        self.background, self.white = QLineEdit("0"), QLineEdit("auto")
        self.switches = {name: _choice(STATES) for name in SWITCHES}
        self.resolution, self.linear = _line("the finest"), QCheckBox()
        self.axes, self.spacing = _line("the layer's"), _line("the layer's")
        self.series = _line("number or name")
        self._lay_out()

        self.browse.clicked.connect(self._ask_for_file)
        for box in (self.image, self.psf_from, self.psf_layer, self.method, self.noise):
            box.currentIndexChanged.connect(self._show_what_applies)
        self.steps.textChanged.connect(self._show_what_applies)
        self.more.toggled.connect(self._show_what_applies)
        for event in (layers.events.inserted, layers.events.removed, layers.events.reordered):
            event.connect(self._follow_layers)
        self._follow_layers()
        if layers.selection.active in self.listed:
            self.image.setCurrentIndex(self.listed.index(layers.selection.active))

    def chosen_image(self) -> Image:
        if not self.listed:
            raise ValueError("there is no image layer; open an image first")
        return self.listed[self.image.currentIndex()]

    def chosen_psf_layer(self) -> Image:
        return self.listed[self.psf_layer.currentIndex()]

    def chosen_channels(self) -> list[Image]:
        return self._channels() if self.all_channels.isChecked() else [self.chosen_image()]

    def applies(self, field: QWidget) -> bool:
        """One that is only folded away still does."""
        return field not in self._idle

    def _channels(self) -> list[Image]:
        image = self.chosen_image()
        psf = self.chosen_psf_layer() if self.psf_from.currentText() == "layer" else None
        return channels_of(image, [one for one in self.listed if one is image or one is not psf])

    def _lay_out(self) -> None:
        usual: dict[str, QWidget] = {
            "Image": self.image,
            "Channels": self.all_channels,
            "PSF from": self.psf_from,
            "PSF": self.psf_text,
            "PSF file": self.psf_file,
            " ": self.browse,
            "PSF layer": self.psf_layer,
            "Mend PSF": self.mend,
            "Look at": self.look_at,
            "Force": self.force,
            "Method": self.method,
            "Prior": self.prior,
            "Steps": self.steps,
            "Strength": self.strength,
            "Output": self.dtype,
            "Preview of": self.preview_of,
            "": self.more,
        }
        self._rare: dict[str, QWidget] = {
            "Weight": self.weight,
            "Noise": self.noise,
            "Background": self.background,
            "White": self.white,
            **{name.capitalize(): box for name, box in self.switches.items()},
            "Boundary": self.boundary,
            "Resolution": self.resolution,
            "Linear": self.linear,
            "Axes": self.axes,
            "Spacing": self.spacing,
            "Series": self.series,
        }
        self._defaults = {f: _state(f) for f in self._rare.values() if f is not self.series}
        self._fields = usual | self._rare
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        for label, field in self._fields.items():
            field.setToolTip(_TIPS.get(label, ""))
            self._rows.addRow(label, field)

    def _follow_layers(self, *_: object) -> None:
        images = [one for one in self._layers if isinstance(one, Image) and not is_preview(one)]
        for box, default in ((self.image, 0), (self.psf_layer, len(images) - 1)):
            box.blockSignals(True)  # Until both are filled, their indices mean nothing.
            _list_layers(box, images, self.listed, default)
            box.blockSignals(False)
        self.listed = images
        for layer in images:
            for event in (layer.events.name, layer.events.scale, layer.events.translate):
                event.connect(self._follow_layers)
        self._show_what_applies()

    def _show_what_applies(self, *_: object) -> None:
        source, channels = self.psf_from.currentText(), len(self._channels()) if self.listed else 0
        has_prior = METHODS[self.method.currentText()] != "richardson-lucy"
        of_prior = self.weight, self.prior, self.noise, *map(self.switches.get, ("sky", "balance"))
        applying: dict[Any, bool] = {
            self.all_channels: channels > 1,
            self.psf_text: source == "text",
            **dict.fromkeys((self.psf_file, self.browse), source == "file"),
            self.psf_layer: source == "layer",
            self.mend: source in ("file", "layer"),
            **dict.fromkeys((self.look_at, self.force), source == "estimate"),
            **dict.fromkeys(of_prior, has_prior),
            self.steps: not has_prior,
            self.strength: has_prior or not self.steps.text().strip().isdecimal(),
            self.background: not has_prior or self.noise.currentText() == "poisson",
            self.series: bool(self.listed and origin_of(self.chosen_image()).path),
        }
        self._idle = {field for field, applies in applying.items() if not applies}
        folded = () if self.more.isChecked() else self._rare.values()
        for field in self._fields.values():
            self._rows.setRowVisible(field, self.applies(field) and field not in folded)
        self.all_channels.setText(f"all {channels}")
        # A setting that was made for another image must not act unseen.
        changed = sum(
            self.applies(field) and _state(field) != default
            for field, default in self._defaults.items()
        )
        more = f"More settings ({changed} changed)…" if changed else "More settings…"
        self.more.setText("Fewer settings" if self.more.isChecked() else more)

    def _ask_for_file(self, *_: object) -> None:
        path, _filter = QFileDialog.getOpenFileName(self, "Choose a PSF", self.psf_file.text())
        if path:
            self.psf_file.setText(path)
