"""Formats that users bring and that are not read, each with the way out."""

import re

from apneaflow.formats.labels.scoring_xml import has_root
from apneaflow.formats.raw_input import GZIP_MAGIC
from apneaflow.formats.sniff import Head
from apneaflow.formats.vendors.layout import VendorFormat

_ARCHIVES = (GZIP_MAGIC, b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07", b"\xfd7zXZ\0")
_OSCAR = r"DateTime\W+Session\W+Event\W+Data/Duration|Date\W+Session( Count)?\W+Start\W"


def _starts(head: Head, pattern: str) -> bool:
    """Some line does: a spreadsheet may have put another above it."""
    return re.search(rf'(?m)^[\ufeff"]*({pattern})', head.text) is not None


def _is_archive(head: Head) -> bool:
    is_zip = head.data.startswith(b"PK\x03\x04") and head.path.suffix.lower() == ".zip"
    return is_zip or head.data.startswith(_ARCHIVES) or head.data.startswith(b"ustar", 257)


LAYOUTS = (
    VendorFormat(
        "a Garmin FIT file",
        lambda head: head.data[8:12] == b".FIT" and head.data[0] in (12, 14),
        way_out="Convert it to a CSV file with the column rr_ms, or the columns time_s,SpO2.",
    ),
    VendorFormat(
        "an Apple Health export",
        lambda head: has_root(head, "HealthData"),
        way_out="A watch reads SpO2 too seldom to show apneas: give an oximeter's recording. "
        "Its sleep stages can be given as a CSV file with the columns start_s,duration_s,stage.",
    ),
    VendorFormat(
        "a web page",
        lambda head: has_root(head, "html"),
        way_out="If a download gave it, sign in and download the file again. "
        "If it shows a table, save that as CSV.",
    ),
    VendorFormat(
        "an export from OSCAR",
        lambda head: _starts(head, _OSCAR),
        way_out="Give the files on the machine's card: ResMed's BRP.edf or SAD.edf as the "
        "recording, and EVE.edf as events. For another make, write the events as a CSV file "
        "with the columns onset_s,duration_s,event.",
    ),
    VendorFormat(
        "a Samsung Health export of sleep stages",
        lambda head: _starts(head, r"com\.samsung\.s?health\.sleep_stage\b"),
        way_out="It lists many nights under stage codes of its own, such as 40001, which are "
        "unknown here. Write one night as a CSV file with the columns start_s,duration_s,stage, "
        "and name its stages wake, light, deep and REM.",
    ),
    VendorFormat(
        "a Samsung Health export",
        lambda head: _starts(head, r"com\.samsung\.s?health\."),
        way_out="It holds a watch's summaries and no signal that can be scored. "
        "Give an oximeter's recording.",
    ),
    VendorFormat(
        "a Sleep as Android export",
        lambda head: _starts(head, r"Id\W+Tz\W+From\W+To\W"),
        way_out="It holds a phone's movement readings and no signal that can be scored. "
        "Give an oximeter's recording.",
    ),
    VendorFormat(
        "a PDF document",
        lambda head: head.data.startswith(b"%PDF-"),
        way_out="Export the recording itself, as EDF or CSV.",
    ),
    VendorFormat(
        "a compressed archive", _is_archive, way_out="Unpack it, and give the file inside."
    ),
)
