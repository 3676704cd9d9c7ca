"""The dock widget: a form, three buttons, a progress bar and a few lines of plain text."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QFrame,
    QHBoxLayout,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from imgrecon.napari._background import Background
from imgrecon.napari._form import Form
from imgrecon.napari._job import Outcome
from imgrecon.napari._layers import is_preview, origin_of
from imgrecon.napari._messages import explained, summary
from imgrecon.napari._reader import read_layers
from imgrecon.napari._request import job_of
from imgrecon.napari._results import result_layers

_LOOK_EVERY_MS = 50
_LEAST_WIDTH, _LEAST_MESSAGE_HEIGHT = 320, 110
_WORKING = "Deblurring…"
_COMPILING = "Compiling the kernels for this machine, once only. This can take a minute."


class DeblurWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self.form = Form(napari_viewer.layers)
        self.start, self.cancel = QPushButton("Deblur"), QPushButton("Cancel")
        self.preview = QPushButton("Preview")
        self.bar, self.message = QProgressBar(), QPlainTextEdit()
        # Messages quote names of layers and files, which are no markup and may be very long.
        self.message.setReadOnly(True)
        self.message.setMinimumHeight(_LEAST_MESSAGE_HEIGHT)

        content = QWidget()
        buttons, column = QHBoxLayout(), QVBoxLayout(content)
        buttons.addWidget(self.preview)
        buttons.addWidget(self.start)
        buttons.addWidget(self.cancel)
        column.addWidget(self.form)
        column.addLayout(buttons)
        column.addWidget(self.bar)
        column.addWidget(self.message, 1)
        # Unfolded, it may be taller than a laptop's screen.
        scrolled, outer = QScrollArea(), QVBoxLayout(self)
        scrolled.setWidget(content)
        scrolled.setWidgetResizable(True)
        scrolled.setFrameShape(QFrame.Shape.NoFrame)
        scrolled.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scrolled.setMinimumWidth(_LEAST_WIDTH)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(scrolled)
        self._scrolled = scrolled

        self._timer = QTimer(self)
        self._work: Any = None
        self._timer.timeout.connect(self._look)
        self.start.clicked.connect(self._begin_whole)
        self.preview.clicked.connect(self._begin_preview)
        self.form.series.returnPressed.connect(self._open_series)
        self.cancel.clicked.connect(self._stop)
        self._show(running=False, text="")

    def _begin_whole(self, *_: object) -> None:
        self._begin(previews=False)

    def _begin_preview(self, *_: object) -> None:
        self._begin(previews=True)

    def _begin(self, previews: bool) -> None:
        try:
            self._job = job_of(self.form, self._viewer, previews)
        except ValueError as error:
            self._show(running=False, text=explained(error))
            return
        self._sources = self.form.chosen_channels()
        self._work = Background(self._job.run, self._work)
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
                self.message.setPlainText(_COMPILING if work.compiling() else _WORKING)
            if work.share:
                self.bar.setRange(0, 100)
                self.bar.setValue(int(100 * work.share))
            return
        self._timer.stop()
        outcome, work.result = work.result, None
        if work.cancelled.is_set():
            text = "Cancelled."
        else:
            text = summary(outcome.result) if work.error is None else explained(work.error)
        notices = (f"Notice: {notice}" for notice in work.notices)
        self._show(running=False, text="\n\n".join([text, *notices]))
        if outcome is not None and not work.cancelled.is_set():
            self._add(outcome)

    def _add(self, outcome: Outcome) -> None:
        layers, new = self._viewer.layers, result_layers(self._job, outcome)
        active = layers.selection.active
        for stale in [layer for layer in layers if is_preview(layer)]:
            layers.remove(stale)
        layers.extend(new)
        if self._job.region is None:
            for old in self._sources if new else ():
                # Its light would add to the result's.
                old.visible = old.visible and old.blending != "additive"
        elif active in layers:
            layers.selection.active = active  # so that the rectangle can be moved at once

    def _open_series(self) -> None:
        path, series = origin_of(self.form.chosen_image()).path, self.form.series.text().strip()
        try:
            new = [Image(data, **look) for data, look, _ in read_layers(path, series or None)]
        except Exception as error:
            self._show(running=False, text=explained(error))
            return
        self._viewer.layers.extend(new)
        self.form.image.setCurrentIndex(self.form.listed.index(new[0]))
        self._show(running=False, text="")

    def _show(self, running: bool, text: str) -> None:
        self.form.setEnabled(not running)
        self.start.setEnabled(not running)
        self.preview.setEnabled(not running)
        self.cancel.setEnabled(running)
        self.bar.setRange(0, 0)  # busy, until the first report
        self.bar.setVisible(running)
        self.message.setPlainText(text)
        if text:
            self._scrolled.ensureWidgetVisible(self.message)
