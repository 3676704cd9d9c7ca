"""The dock widget: a form, a button, a progress bar and a few lines of plain text."""

import traceback
from functools import partial
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from imgrecon.api.result import Result
from imgrecon.napari._background import Background
from imgrecon.napari._form import Form
from imgrecon.napari._layers import deblur_layer, result_layer
from imgrecon.options import SWITCHES

_LOOK_EVERY_MS = 50
_WORKING = "Deblurring…"
_COMPILING = "Compiling the kernels for this machine, once only. This can take a minute."
_CHOSEN = ("prior", "noise", "white", *SWITCHES)
_USERS_ERRORS = (ValueError, TypeError, OSError, ImportError, FloatingPointError)


class DeblurWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self.form = Form(napari_viewer.layers)
        self.start, self.cancel = QPushButton("Deblur"), QPushButton("Cancel")
        self.bar, self.message = QProgressBar(), QLabel()
        # Messages quote names of layers and files, which are no markup and may be very long.
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.message.setWordWrap(True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

        buttons, column = QHBoxLayout(), QVBoxLayout(self)
        buttons.addWidget(self.start)
        buttons.addWidget(self.cancel)
        column.addWidget(self.form)
        column.addLayout(buttons)
        column.addWidget(self.bar)
        column.addWidget(self.message, 1)

        self._timer = QTimer(self)
        self._work: Any = None
        self._timer.timeout.connect(self._look)
        self.start.clicked.connect(self._begin)
        self.cancel.clicked.connect(self._stop)
        self._show(running=False, text="")

    def _begin(self, *_: object) -> None:
        try:
            self._image, psf = self.form.chosen_image(), self.form.chosen_psf()
        except ValueError as error:
            self._show(running=False, text=_explained(error))
            return
        job = partial(deblur_layer, self._image, psf, self.form.keywords())
        self._work = Background(job, self._work)
        cancelled = self._work.cancelled
        self.destroyed.connect(lambda *_: cancelled.set())
        application: Any = QApplication.instance()
        application.aboutToQuit.connect(lambda: cancelled.set())
        self._work.start()
        self._timer.start(_LOOK_EVERY_MS)
        self._show(running=True, text=_WORKING)

    def _stop(self, *_: object) -> None:
        self._work.cancelled.set()
        self._show(running=True, text="Cancelling…")

    def _look(self) -> None:
        work = self._work
        # The compiler cannot be stopped, so a cancelled thread finishes its kernels unseen.
        if work.is_alive() and not (work.cancelled.is_set() and work.compiling()):
            if not work.cancelled.is_set():
                self.message.setText(_COMPILING if work.compiling() else _WORKING)
            if work.share:
                self.bar.setRange(0, 100)
                self.bar.setValue(int(100 * work.share))
            return
        self._timer.stop()
        result, work.result = work.result, None
        if work.cancelled.is_set():
            outcome = "Cancelled."
        else:
            outcome = _summary(result) if work.error is None else _explained(work.error)
        notices = (f"Notice: {notice}" for notice in work.notices)
        self._show(running=False, text="\n\n".join([outcome, *notices]))
        if result is not None and not work.cancelled.is_set():
            self._viewer.add_layer(result_layer(self._image, result))

    def _show(self, running: bool, text: str) -> None:
        self.form.setEnabled(not running)
        self.start.setEnabled(not running)
        self.cancel.setEnabled(running)
        self.bar.setRange(0, 0)  # busy, until the first report
        self.bar.setVisible(running)
        self.message.setText(text)


def _summary(result: Result) -> str:
    ending = "converged in" if result.status == "converged" else "not converged after"
    text = f"Weight {result.weight:.3g}; {ending} {result.iterations} steps."
    if fitted := ", ".join(f"{name} {value:.3g}" for name, value in result.fitted.items()):
        text += f" Fitted: {fitted}."
    chosen = (f"{name}={result.keywords[name]!r}" for name in _CHOSEN if name in result.keywords)
    return f"{text} With {listing}." if (listing := ", ".join(chosen)) else text


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Error: out of memory; crop the layer, or run `imgrecon deblur` on a Zarr store"
    if isinstance(error, _USERS_ERRORS):
        return f"Error: {error}"
    traceback.print_exception(error)
    return f"Error: {type(error).__name__}: {error} (the terminal has the traceback)"
