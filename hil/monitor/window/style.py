"""The window's colours. No state is told by colour alone."""

from html import escape

BACKGROUND, PANEL, LINE = "#14171c", "#1d222a", "#39414d"
TEXT, FAINT = "#e8ebef", "#9aa4b2"
BLUE, GREEN, AMBER, RED = "#6cb2f5", "#4cc38a", "#f5b942", "#f26b6b"

SHEET = f"""
QWidget {{ background: {BACKGROUND}; color: {TEXT}; font-size: 13px; }}
QLabel#state {{ font-size: 26px; font-weight: bold; border-radius: 6px; }}
QLabel#activity {{ font-size: 18px; font-weight: bold; }}
QLabel#holding {{ font-size: 15px; }}
QLabel#faint {{ color: {FAINT}; }}
QPushButton {{
    background: #2b323d; border: 1px solid {LINE}; border-radius: 6px; font-size: 17px; font-weight: bold;
    min-height: 58px;
}}
QPushButton:hover {{ border-color: {TEXT}; }}
QPushButton#arm {{ background: #1f6b47; }}
QPushButton#disarm {{ background: #a52a2a; }}
QPushButton:disabled, QPushButton#arm:disabled {{ background: {PANEL}; color: #5b6573; }}
QScrollBar:vertical {{ width: 8px; background: {PANEL}; }}
QScrollBar::handle:vertical {{ background: {LINE}; min-height: 12px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QTextEdit {{ background: {PANEL}; border: none; font-size: 12px; }}
"""


def coloured(text: str, colour: str) -> str:
    """Rich text in which a name from a rig or a stream stays text."""
    return f'<span style="color: {colour}">{escape(text)}</span>'
