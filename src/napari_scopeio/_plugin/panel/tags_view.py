"""The Tags tab: all metadata as one tree, filled in as it is opened."""

import json
from itertools import islice
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, LineEdit, PushButton
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QLabel,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..._metadata import to_jsonable
from ..._model import File, Image
from ..._saving.drafts import replacing
from ..._text import encode_text, escape_markup, one_line, shorten
from . import nodes
from .background import Background
from .markup import tooltip
from .nodes import Node

_MOST_MATCHES = 300
_TYPING_PAUSE_MS = 150


class _Item(QTreeWidgetItem):
    def __init__(self, parent: QTreeWidgetItem, label: str, node: Node) -> None:
        text = nodes.value_text(node.value)
        cells = [one_line(shorten(cell, 200)) for cell in (label, text)]
        super().__init__(parent, cells)  # type: ignore[call-overload]
        self.node = node
        self.setToolTip(0, tooltip("/".join(node.path)))
        self.setToolTip(1, tooltip(text))
        if nodes.has_children(node.value):
            self.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator)


def _as_json(value: Any) -> str:
    return json.dumps(to_jsonable(value), indent=2, ensure_ascii=False, allow_nan=False)


class TagsView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._data: dict[str, Any] = {}
        self._export_name = ""
        self._loader, self._searcher = Background(self), Background(self)
        self._typing = QTimer(self)
        self._typing.setSingleShot(True)
        self._typing.setInterval(_TYPING_PAUSE_MS)
        self._typing.timeout.connect(self._refresh)

        self.search = LineEdit(tooltip="Several words narrow it down: lasers power")
        self.search.native.setPlaceholderText("Search keys and values")
        self.search.native.setClearButtonEnabled(True)
        self.search.native.textChanged.connect(self._wait_for_pause)
        self.tree = QTreeWidget()
        self.tree.setHeaderLabels(["Key", "Value"])
        self.tree.setIndentation(10)
        self.tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.tree.setUniformRowHeights(True)
        self.tree.setColumnWidth(0, 185)
        self.tree.itemExpanded.connect(self._fill)
        self.status = QLabel()
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setWordWrap(True)

        self.copy_value = PushButton(text="Copy value")
        self.copy_path = PushButton(text="Copy path")
        self.export = PushButton(text="Export JSON…")
        self.copy_value.native.clicked.connect(self._copy_value)
        self.copy_path.native.clicked.connect(self._copy_path)
        self.export.native.clicked.connect(self._export)
        buttons = [self.copy_value, self.copy_path, self.export]
        self._buttons = Container(widgets=buttons, layout="horizontal", labels=False)
        self._buttons.margins = (0, 0, 0, 0)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        for widget in (self.search.native, self.tree, self.status, self._buttons.native):
            layout.addWidget(widget)

    def display(self, file: File | None, image: Image | None) -> None:
        self._loader.cancel()
        self._loaded({})
        if file is not None:
            self._export_name = f"{file.path.stem}-metadata.json"
            self._say("Reading…")
            self._loader.run(lambda: nodes.metadata_tree(file, image), self._loaded, self._say)

    def _wait_for_pause(self) -> None:
        self._typing.start()

    def _say(self, text: str) -> None:
        self.status.setText(text)
        self.status.setVisible(bool(text))

    def _loaded(self, data: dict[str, Any]) -> None:
        self._data = data
        self._buttons.enabled = bool(data)
        self._refresh()

    def _refresh(self) -> None:
        self._searcher.cancel()
        data, query = self._data, self.search.value
        if query.strip() and data:
            self._searcher.run(
                lambda: list(islice(nodes.search(data, query), _MOST_MATCHES + 1)),
                self._show_matches,
                self._say,
            )
            return
        root = self._empty_root()
        self._say("")
        for label, node in nodes.children(Node((), data)):
            _Item(root, label, node).setExpanded(label in ("Stack tags", "DataSetInfo"))

    def _empty_root(self) -> QTreeWidgetItem:
        self.tree.clear()
        root = self.tree.invisibleRootItem()
        assert root is not None
        return root

    def _fill(self, item: QTreeWidgetItem) -> None:
        if (
            isinstance(item, _Item)
            and not item.childCount()
            and nodes.has_children(item.node.value)
        ):
            for label, node in nodes.children(item.node):
                _Item(item, label, node)

    def _show_matches(self, matches: list[Node]) -> None:
        """List matches under their parent's full path, as a nested tree would be too wide."""
        root = self._empty_root()
        groups: dict[tuple[str, ...], _Item] = {}
        for match in matches[:_MOST_MATCHES]:
            path = match.path[:-1]
            if path and path not in groups:
                groups[path] = _Item(root, "/".join(path), Node(path, self._value_at(path)))
                groups[path].setFirstColumnSpanned(True)
            _Item(groups.get(path, root), match.path[-1], match)
        for group in groups.values():
            group.setExpanded(True)
        if len(matches) > _MOST_MATCHES:
            self._say(f"The first {_MOST_MATCHES} matches; add a word to narrow them down")
        else:
            self._say(f"{len(matches)} {'match' if len(matches) == 1 else 'matches'}")

    def _value_at(self, path: tuple[str, ...]) -> Any:
        value: Any = self._data
        for key in path:
            value = value[int(key) if isinstance(value, list | tuple) else key]
        return value

    def _copy_value(self) -> None:
        if isinstance(item := self.tree.currentItem(), _Item):
            value = item.node.value
            _copy(value if isinstance(value, str) else _as_json(value))

    def _copy_path(self) -> None:
        if isinstance(item := self.tree.currentItem(), _Item):
            _copy("/".join(item.node.path))

    def _export(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Export", self._export_name, "JSON (*.json)")
        if not name:
            return
        try:
            with replacing(Path(name)) as draft:
                draft.write_bytes(encode_text(_as_json(self._data)))
        except OSError as error:
            show_error(escape_markup(f"{name}: not saved: {error.strerror}"))
        else:
            show_info(escape_markup(f"Saved {name}"))


def _copy(text: str) -> None:
    if clipboard := QApplication.clipboard():
        clipboard.setText(text)
