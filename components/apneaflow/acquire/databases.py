"""The PhysioNet databases that are built in, and how each becomes a cohort."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from apneaflow.acquire.selection import Row
from apneaflow.formats.clock import origin_at
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.source import Source
from apneaflow.formats.table.layout import Shape
from apneaflow.formats.table.numbers import parse_numbers
from apneaflow.formats.table.reader import read_table
from apneaflow.formats.table.stamps import parse_stamps
from apneaflow.shared.prepared import Input

_APNEA_ECG_RECORDING = r"[abcx]\d\d"

# These two are one recording, although the table gives them different heights and weights.
_SAME_SUBJECT = {"c06": "c05"}

_UCDDB_KEYS = ("studynumber", "psgstarttime", "psgahi")
_UCDDB_DETAILS = Shape(
    is_header=lambda headers: {header.key for header in headers} >= set(_UCDDB_KEYS),
    expected="it should have the columns Study Number, PSG Start Time and PSG AHI",
    is_bare_row=None,
)


@dataclass(frozen=True)
class Database:
    """Files are given by what follows the recording's id in their name."""

    slug: str
    inputs: tuple[Input, ...]  # those that every night has
    recording_pattern: str
    endings: Mapping[str, str]  # by column of cohort.csv
    # From the fetched `tables` and all ids: by recording, the cells that name no file.
    describe: Callable[[list[Path], list[str]], Mapping[str, Row]]
    tables: tuple[str, ...] = ()
    companions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by column
    unscored: tuple[str, ...] = ()  # recordings whose events were not scored
    pinned: Mapping[str, str] = field(default_factory=dict)

    def file_cells(self, recording: str, inputs: tuple[Input, ...]) -> Row:
        wanted = {
            "signals": any(need != "beats" for need in inputs),
            "beats": "beats" in inputs,
            "events": recording not in self.unscored,
        }
        return {
            column: recording + ending
            for column, ending in self.endings.items()
            if wanted.get(column, True)
        }

    def files(self, recording: str, inputs: tuple[Input, ...]) -> list[str]:
        """Samples come first, since they are what a partial mirror lacks."""
        names = []
        for column, name in self.file_cells(recording, inputs).items():
            names += [*(recording + ending for ending in self.companions.get(column, ())), name]
        return list(dict.fromkeys(names))


def _describe_apnea_ecg(tables: list[Path], recordings: list[str]) -> dict[str, Row]:
    """Equal age, sex, height and weight mark one subject, who is named after their first night."""
    lines = (line.split() for line in tables[0].read_text(encoding="latin-1").splitlines())
    nights = {cells[0]: cells for cells in lines if len(cells) == 12}
    first_nights: dict[tuple[str, ...], str] = {}
    rows = {}
    for name in sorted(name for name in nights if re.fullmatch(_APNEA_ECG_RECORDING, name)):
        ahi, *body = nights[name][7:]
        first = first_nights.setdefault(tuple(body), _SAME_SUBJECT.get(name, name))
        split = "test" if name.startswith("x") else "train"
        rows[name] = {"subject": f"person-{first}", "ahi": ahi, "split": split}
        rows[name] |= {"age": body[0], "sex": body[1]}
    return rows


# SHA-256 of the test nights' labels, which the database's SHA256SUMS.txt leaves out.
TEST_LABEL_CHECKSUMS = {
    "x01.apn": "fd8d2fa78e38abb7c2afa5a9e9890d9372b52b8534f08674d5c94b61035d7aec",
    "x02.apn": "2d9f92bdaa4195b849af9080aab9a0617e6e670f99e26f7dd3f60d048791fd4f",
    "x03.apn": "a728580d7b6d8efd249d1790c4351a4b734e6e65a9f15d15758c09dd8db27709",
    "x04.apn": "323b3981841f62f12e7dcb541c78eacb7c099bffa39d25880176ff0274981d7a",
    "x05.apn": "b31cdb7e432ebb6a346a8146f3dbc003ed8f8d3fc048892ed1df1078e6cf920d",
    "x06.apn": "984bd409e348ccba7f38db23de2742582c27750af457630c81ed75dd674b127c",
    "x07.apn": "a27a4c2672595cdec5bec8241ba6668e24f93b770923e0cf3afab8e77c11d5f8",
    "x08.apn": "0fe025be29c6de18235429385240396d2ea0ab8d91f015d18db93ace9d12ffeb",
    "x09.apn": "5bcd064ce8fd0fcc3f06679e5ecafd3f325b51b867c7141c26fb5c3b04c7cd01",
    "x10.apn": "dd246283ce96dd7c30fea6e567f18513e00ab535ebd124bfc29dc84de82ac2f0",
    "x11.apn": "abc9e4997022c7f91c956758675c1f47902d37184177895b78a3d8c95359d4d2",
    "x12.apn": "d6ee0fb89876cbfe078c2ea232f10b7586ab707ab908d8dbcfae8e3b73dec9b9",
    "x13.apn": "0b78394fbaead10741f73368e83b661f6f413cf9f0b9a7ef7ee80936f6e82d15",
    "x14.apn": "34c2db8772e8bbe6e7dd9f6dd10450ff71440bfe67df97b284832d6c68a0ab56",
    "x15.apn": "0182666d838be78c850ac2f77f7cc13cd149f83c4f00abcc970aeca3d0915c66",
    "x16.apn": "ffc671160a73ee4333dc8afe4a5a9e5e91324aeecb2da744fdb733ccde876d55",
    "x17.apn": "79f3a663e6e51a4b898f23362973834b60e5ead07e9a80da412da9e85df03311",
    "x18.apn": "54b920e90ec62e75ad27b7b9c0451c43351a5657d6522ccc8fb77a709b4b264b",
    "x19.apn": "c62f02b541d1c1ac7fd7b637c93e15871befe613b2d7a185ba3d2279992bc2ca",
    "x20.apn": "904e7b36dd96fb30cbd5c93cb9ece7939332eba8829b190c8601d9f8e1b8b097",
    "x21.apn": "8ab759ba9cf5418b0dd59caf85948031a93509b2206a7fe6c0a9805536231a81",
    "x22.apn": "e1e0c0fcfd3d24fe26e42962f051ee53aa11ad621f7db739e9e8afa486e57a23",
    "x23.apn": "4f7b7e84da06f3a3e2a6403a3be444ecd918f41a085997465fc4ee0c0f022da4",
    "x24.apn": "e004a7133e2a2302f0b69319f7537609670d7aadb1718e2370f868a563ccb9d0",
    "x25.apn": "a8f8f2df215d9b8fa4de5e86318cae91dfe231a5077b3d234f153257215eea66",
    "x26.apn": "eadee1f177691be63c37932941a5ea402d8521681a64946636469a29d00c0d7b",
    "x27.apn": "37402615a4e36f917f07011d996f26df388806b2d522ec755ef5495e3da59dfb",
    "x28.apn": "c30b6d6afcd6a9d0773abce1d07e69f1c3144b5a480455f4858dfeaba8d83923",
    "x29.apn": "683359666f8a7b56c1c1a90b8009b739d44c8f071a5b67bb13539587b1d725bb",
    "x30.apn": "1391b3ac6e11717fcb1b23f3024c64709c257a0f468a7cb327335b54b7f7d04c",
    "x31.apn": "5832d2e3983da79faba49c82e4d263fe703325dc5f44598995e2efbcb36c7a9c",
    "x32.apn": "fa50f039cbdd9ff284fa9912ae6e8f234d5a8388e8f48c2c319cc05665b14548",
    "x33.apn": "88919088174667b726f98f901a1749ed12961f9481a683f9cfbbcbe2a27ff401",
    "x34.apn": "1228552eff50962b691eae72094e1ab21af94066d9a58dee026def7c2a25e481",
    "x35.apn": "926e89dadac901bddd37f36355f55807b3f1d84fa19ffefcc0646f4b6123da19",
}

# Apnea-ECG (Penzel et al. 2000): 70 nights of ECG with a label a minute.
APNEA_ECG = Database(
    slug="apnea-ecg",
    inputs=("beats", "ecg"),
    recording_pattern=_APNEA_ECG_RECORDING,
    endings={"signals": ".hea", "beats": ".qrs", "events": ".apn"},
    companions={"signals": (".dat",), "beats": (".hea",)},
    tables=("additional-information.txt",),
    describe=_describe_apnea_ecg,
    pinned=TEST_LABEL_CHECKSUMS,
)


def _describe_slpdb(tables: list[Path], recordings: list[str]) -> dict[str, Row]:
    """The number in an id is the subject: slp01a and slp01b are two parts of one study."""
    return {name: {"subject": name.rstrip("abx")} for name in recordings}


# The MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999): 18 nights of 16 subjects.
SLPDB = Database(
    slug="slpdb",
    inputs=("beats", "ecg", "eeg", "pressure"),
    recording_pattern=r"slp\d\d[abx]?",
    endings={"signals": ".hea", "beats": ".ecg", "events": ".st", "stages": ".st"},
    companions={"signals": (".dat",), "beats": (".hea",)},
    unscored=("slp41", "slp45"),
    describe=_describe_slpdb,
)


def _describe_ucddb(tables: list[Path], recordings: list[str]) -> dict[str, Row]:
    """Events are in clock time, so a night without its start time cannot be used."""
    table = read_table(Source(tables[0], ReadOptions()), _UCDDB_DETAILS)
    columns = {column.key: column for column in table.columns}
    names, starts, ahis = (columns[key] for key in _UCDDB_KEYS)
    cells = zip(names, parse_stamps(starts).seconds, parse_numbers(table, ahis).values, strict=True)
    return {
        name.lower(): {
            "subject": name.lower(),
            "start_time": str(origin_at(round(start_s)).start_time),
            "ahi": "" if math.isnan(ahi) else f"{ahi:g}",
        }
        for name, start_s, ahi in cells
        if not math.isnan(start_s)
    }


# The St Vincent's / University College Dublin database: 25 polysomnograms of 25 subjects.
UCDDB = Database(
    slug="ucddb",
    inputs=("airflow", "ecg", "eeg", "effort", "spo2"),
    recording_pattern=r"ucddb\d{3}",
    endings={"signals": ".rec", "events": "_respevt.txt", "stages": "_stage.txt"},
    tables=("SubjectDetails.xls",),
    describe=_describe_ucddb,
)
