"""The panel itself, which follows the active layer."""

from collections.abc import Callable
from typing import Any
from weakref import WeakMethod

import napari
from magicgui.widgets import Container, PushButton
from napari.layers import Image as ImageLayer
from napari.layers import Points, Shapes
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QFileDialog, QTabWidget, QVBoxLayout, QWidget

from ..._errors import ScopeioError
from ..._formats import readable_extensions, readable_names
from ..._model import File, Image, Localisations
from ..._model.acquisitions import image_under
from ..._model.elements import has_elements
from ..._text import one_line, shorten
from ..opening.reader import read_in_background
from ..provenance import PLUGIN, provenance_in
from ..viewing.objects.rows import has_table
from .commands import open_folder, unwrapped
from .contents_view import ContentsView, Part
from .decay_view import DecayView
from .objects_view import ObjectsView
from .point_size import PointSize
from .profile_view import ProfileView
from .summary_view import SummaryView
from .tags_view import TagsView
from .tools import plain_label

_OPEN_SOMETHING = (
    f"Drop an {readable_names()} file on napari, or try File > Open Sample > ScopeIO. "
    "Then select one of its layers to see how it was taken."
)
_SELECT_ONE = "Select one layer to see how it was taken."
_FOREIGN_LAYER = (
    f"This layer was not opened from an {readable_names()} file. "
    "Select one that was to see how it was taken."
)


class _PresenceWatcher(QObject):
    """Tells when a widget is shown, and when it is hidden or taken out of its dock."""

    def __init__(self, widget: QWidget, report: Callable[[bool], None]) -> None:
        super().__init__(widget)  # type: ignore[arg-type]
        self._report = WeakMethod(report)
        widget.installEventFilter(self)  # type: ignore[arg-type]

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        # While Python collects the panel, Qt still sends events to this emptied object.
        report = self._report() if hasattr(self, "_report") else None
        if report is None or watched is None or event is None:
            return False
        is_orphaned = event.type() == QEvent.Type.ParentChange and watched.parent() is None
        if event.type() == QEvent.Type.Show:
            report(True)
        elif is_orphaned or (event.type() == QEvent.Type.Hide and not event.spontaneous()):
            report(False)
        return False


def _button(text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
    button = PushButton(text=text, tooltip=tooltip)
    button.changed.connect(action)
    return button


def _row(*buttons: PushButton) -> Container[PushButton]:
    row = Container(widgets=buttons, layout="horizontal", labels=False)
    row.margins = (0, 0, 0, 0)
    return row


class MetadataPanel(Container[Any]):
    """What the file says about the active layer."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self._viewer = unwrapped(viewer)
        self._is_following = False
        self._shown: tuple[File | None, Part | None] = (None, None)

        self.heading = plain_label()
        self.inspect = _button(
            "Inspect a file…", "See what a file holds, and open only a part of it", self._inspect
        )
        self.open_folder = _button(
            "Open a folder…", "Open every microscope file in it", lambda: open_folder(self._viewer)
        )
        self.copy = _button(
            "Copy as text",
            "A paragraph about the whole file, for a methods section",
            lambda: self.summary.copy_as_text(),
        )
        self.load = _button(
            "Load into memory",
            "Make a copy that can be painted",
            lambda: self._open_tool(self.load),
        )
        self.calibrate = _button(
            "Copy calibration",
            "Give a result the steps and units of its source",
            lambda: self._open_tool(self.calibrate),
        )
        self.point_size = PointSize()
        buttons = [_row(self.inspect, self.open_folder), _row(self.load, self.calibrate)]
        self.extend([*buttons, self.heading, self.point_size])

        self.summary, self.tags = SummaryView(), TagsView()
        self.contents = ContentsView(self._viewer)
        self.decay = DecayView(self._viewer)
        self.objects, self.profile = ObjectsView(self._viewer), ProfileView(self._viewer)
        self.tabs = QTabWidget()
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0 }")
        summary_page = QWidget()
        page_layout = QVBoxLayout(summary_page)
        page_layout.setContentsMargins(0, 0, 0, 0)
        page_layout.addWidget(self.summary)
        page_layout.addWidget(self.copy.native)
        self.tabs.addTab(summary_page, "Summary")
        self.tabs.addTab(self.tags, "Tags")
        self.tabs.addTab(self.contents, "Contents")
        self.tabs.addTab(self.objects, "Objects")
        self.tabs.addTab(self.profile, "Profile")
        self.tabs.addTab(self.decay, "Decay")
        layout = self.native.layout()
        layout.addWidget(self.tabs, 1)
        layout.addStretch(0)
        self.margins = (6, 4, 6, 4)
        self.min_width = 300

        self._watcher = _PresenceWatcher(self.native, self._follow)
        self._follow(True)

    def _follow(self, is_wanted: bool) -> None:
        """Start or stop listening to the viewer. A panel that is not seen holds no file."""
        if is_wanted == self._is_following:
            return
        self._is_following = is_wanted
        layers = self._viewer.layers
        for emitter, callback in (
            (layers.selection.events.active, self._on_selection),
            (layers.events.inserted, self._on_layers),
            (layers.events.removed, self._on_layers),
        ):
            (emitter.connect if is_wanted else emitter.disconnect)(callback)
        for layer in layers:
            layer.events.visible.disconnect(self._on_visibility)
        if is_wanted:
            self._on_layers()
        else:
            self._display(None, None, "")

    def _on_layers(self, event: Any = None) -> None:
        for layer in self._viewer.layers if event is None else [event.value]:
            emitter = layer.events.visible
            (emitter.connect if layer in self._viewer.layers else emitter.disconnect)(
                self._on_visibility
            )
        self._on_selection()
        self.contents.refresh_soon()
        self.decay.follow_layers()
        self.profile.follow_layers()

    def _on_visibility(self) -> None:
        self.contents.refresh_states()

    def _on_selection(self) -> None:
        layers = self._viewer.layers
        layer = layers.selection.active
        provenance = (
            provenance_in(layer.metadata) if layer is not None and layer in layers else None
        )
        if isinstance(layer, Shapes | None) and (self.decay.layers() or self._is_profiling()):
            return  # a region or a line is being drawn over the picture
        if provenance is None:
            hint = _SELECT_ONE if len(layers) else _OPEN_SOMETHING
            self._display(None, None, hint if layer is None else _FOREIGN_LAYER)
            return
        part = provenance.subject
        stack = None if provenance.stack and has_elements(provenance.stack) else provenance.stack
        self._display(provenance.file, part, (stack or part).name, stack, layer)
        if isinstance(layer, Points) and isinstance(part, Localisations):
            self.point_size.follow(layer)

    def _is_profiling(self) -> bool:
        files = (getattr(provenance_in(x.metadata), "file", None) for x in self._viewer.layers)
        is_open = self._shown[0] is not None and self._shown[0] in files
        return is_open and self.tabs.currentWidget() is self.profile

    def _open_tool(self, button: PushButton) -> None:
        dock, _ = self._viewer.window.add_plugin_dock_widget(PLUGIN, button.text)
        dock.show()

    def _inspect(self) -> None:
        patterns = f"Microscope files (*{' *'.join(readable_extensions())});;All files (*)"
        name, _ = QFileDialog.getOpenFileName(self.native, "Inspect a file", "", patterns)
        if not name:
            return
        try:
            file = read_in_background(name)
        except (ScopeioError, OSError) as error:
            self._display(None, None, str(error))
            return
        image = next(filter(None, (*file.images, *(part.curve for part in file.skipped))), None)
        self._display(file, image, image.name if image else file.path.name)
        self.tabs.setCurrentWidget(self.contents)

    def _display(
        self,
        file: File | None,
        part: Part | None,
        heading: str,
        stack: Image | None = None,
        layer: Any = None,
    ) -> None:
        self.point_size.follow(None)
        self.decay.display(stack)
        has_objects = layer is not None and has_table(layer)
        is_picture = isinstance(layer, ImageLayer) and not layer.rgb
        self.objects.display(layer if has_objects else None)
        self.profile.display(layer if is_picture else None)
        applies = {
            self.objects: has_objects,
            self.profile: is_picture,
            self.decay: stack is not None,
        }
        # Keep the tabs if no file is shown: while switching layers, none is active for a moment.
        if file is not None:
            if not applies.get(self.tabs.currentWidget(), True):  # type: ignore[arg-type]
                self.tabs.setCurrentIndex(0)
            for tab, is_wanted in applies.items():
                self.tabs.setTabVisible(self.tabs.indexOf(tab), is_wanted)
            # Force a new layout of the tabs. Qt makes one only if the last `setTabVisible` call
            # changed a tab.
            self.tabs.setIconSize(self.tabs.iconSize())
        self.heading.value = one_line(shorten(heading, 400))
        self.heading.native.setStyleSheet("font-weight: bold" if file else "")
        self.tabs.setVisible(file is not None)
        if self._shown != (file, part):
            self._shown = (file, part)
            self.summary.display(file, part)
            self.tags.display(file, _tagged_image(file, part))
            self.contents.display(file)


def _tagged_image(file: File | None, part: Part | None) -> Image | None:
    """The image whose tags to show for a part of a file.

    Imaris objects have no tags of their own; those of their image apply.
    """
    if file is None or part is None:
        return None
    if isinstance(part, Image):
        return part
    return part._archive if isinstance(part, Localisations) else image_under(file, part)
