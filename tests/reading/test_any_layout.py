"""A known table, written in random combinations of layouts, reads as that table or is refused: never as another."""

import csv
import gzip
import io
import random
import re
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pems

TAGS = {"Load": ("MW", 80, 9), "Fuel Flow": ("kscf/h", 1000, 90), "Ambient": ("°C", 2, 8), "NOx": ("ppm", 30, 3)}
DATES = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y/%m/%d", "%b %d, %Y"]
CLOCKS = ["one", "one", "12 hours", "apart", "AM/PM apart", "dotted", "closing midnight", "serial", "parts"]
SHAPES = ["wide", "wide", "wide", "own times", "long", "with quality"]
PREAMBLES = {
    "none": [],
    "title": [["Plant export"], []],
    "properties": [["Site:", "North"], ["Exported:", "2025-06-30 08:15"], ["Rate", 60, "s"], ["Channels", 4], []],
    "channels": [["Recorder"], *(["Channel", n, f"AI{n}", 0, 100, "on"] for n in range(400)), ["Data"]],
    "log": [["# " + "started " * (n % 5)] for n in range(30)],
    "period": [["From", "2025-01-01 00:00", "To", "2025-12-31 00:00"], ["Interval", "01:00:00"], []],
}
FOOTERS = {
    "none": [],
    "totals": [["Total", 1234.5, 2345.5, 10.5, 7.5, None, 0.27]],
    "unlabelled totals": [[None, 1234.5, *[None] * 16, 0.27]],
    "statistics": [[], *([label, 1.5, 2.5, 3.5] for label in ("Minimum", "Maximum", "Average", "Std Dev"))],
    "signature": [[], ["Printed:", "2025-06-30 08:15"], ["Page 1 of 1"], ["End of report", *"abcdefghijklmnopqrs"]],
}


@dataclass
class Export:
    """One random table, and one random way to write it."""

    pick: random.Random

    def __post_init__(self):
        pick = self.pick
        self.shape, self.clock, self.date = pick.choice(SHAPES), pick.choice(CLOCKS), pick.choice(DATES)
        self.preamble, self.footer = pick.choice([*PREAMBLES, "none"]), pick.choice([*FOOTERS, "none"])
        self.container = pick.choice(["text"] * 5 + ["gzip", "sheet", "sheets"])
        self.separator = pick.choice(",,;\t|")
        self.decimal = "," if self.separator == ";" and pick.random() < 0.7 else "."
        self.missing = pick.choice([None, "Bad", "#N/A", "I/O Timeout", -9999, 32767, -3276.8, 999999999])
        self.units, self.newest_first, self.counted = (pick.random() < chance for chance in (0.4, 0.15, 0.15))
        if self.shape == "own times" and self.clock == "parts":
            self.clock = "one"
        start = pd.Timestamp(2025, pick.choice([1, 2, 5, 7, 12]), pick.randint(1, 28), pick.randrange(24))
        step = pick.choice(["1min", "15min", "1h", "1h"])
        index = pd.date_range(start, periods=pick.choice([7, 30, 60, 330]), freq=step, name="timestamp", unit="us")
        tags = pick.sample(list(TAGS), pick.randint(2 if self.shape != "wide" else 1, 4))
        rng = np.random.default_rng(pick.getrandbits(32))
        self.table = pd.DataFrame({tag: rng.normal(*TAGS[tag][1:], len(index)).round(2) for tag in tags}, index)
        for _ in range(pick.randint(0, 3)):
            self.table.iloc[pick.randrange(len(index)), pick.randrange(len(tags))] = np.nan
        if self.shape == "own times":
            self.table.iloc[np.arange(len(index)) % 3 != 1, -1] = np.nan
        if self.clock == "closing midnight" and (
            index[0].hour == 0 or self.shape == "own times" or self.container == "sheets"
        ):
            self.clock = "apart"  # nothing shows that a midnight closes a day unless that day's rows come before it

    def time_headings(self):
        several = {"AM/PM apart": ["Date", "Time", "AM/PM"], "parts": ["Year", "Month", "Day", "Hour", "Minute"]}
        apart = self.clock in ("apart", "dotted", "closing midnight")
        return several.get(self.clock, ["Date", "Time"] if apart else ["Timestamp"])

    def time_cells(self, time):
        day = (time - pd.Timedelta(seconds=int(self.clock == "closing midnight"))).strftime(self.date)
        return {
            "one": [f"{day} {time:%H:%M:%S}"],
            "12 hours": [f"{day} {time:%I:%M %p}"],
            "AM/PM apart": [day, f"{time:%I:%M:%S}", f"{time:%p}"],
            "dotted": [day, f"{time:%H.%M.%S}"],
            "serial": [round((time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 8)],
            "parts": list(time.timetuple()[:5]),
        }.get(self.clock, [day, f"{time:%H:%M}"])

    def rows(self):
        """The header's rows, and the data's."""
        table, times = self.table[:: -1 if self.newest_first else 1], self.time_headings()
        stamps = {time: self.time_cells(time) for time in table.index}
        blank = [None] * len(times)

        def value(number):
            return self.missing if np.isnan(number) else number

        def with_quality(number):
            return [0.0, "Bad"] if np.isnan(number) else [number, "Good"]

        if self.shape == "long":
            return [["Tag", *times, "Value", "Quality", "Units"]], [
                [tag, *stamps[time], *with_quality(number), TAGS[tag][0]]
                for tag in table
                for time, number in table[tag].items()
            ]
        if self.shape == "own times":
            lists = [[[*stamps[time], number] for time, number in table[tag].dropna().items()] for tag in table]
            return [[cell for tag in table for cell in (*times, tag)]], [
                [cell for own in lists for cell in (own[n] if n < len(own) else [*blank, None])]
                for n in range(max(map(len, lists)))
            ]
        qualities = self.shape == "with quality"
        head = [[*times, *(cell for tag in table for cell in (tag, f"{tag} Quality")[: 1 + qualities])]]
        head += [[*blank, *(cell for tag in table for cell in (TAGS[tag][0], None)[: 1 + qualities])]] * self.units
        body = [
            [*stamps[time], *(cell for n in numbers for cell in (with_quality(n) if qualities else [value(n)]))]
            for time, *numbers in table.itertuples()
        ]
        if self.counted:
            head = [[first, *row] for first, row in zip(["No.", None], head, strict=False)]
            body = [[n, *row] for n, row in enumerate(body, 1)]
        return head, body

    def content(self):
        head, body = self.rows()
        above, below = PREAMBLES[self.preamble] + head, FOOTERS[self.footer]
        if self.container.startswith("sheet"):
            cut, again = len(body) // 2 + 1, head * self.pick.randint(0, 1)
            sheets = [above + body[:cut], again + body[cut:] + below] if self.container == "sheets" else None
            book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
            for rows in sheets or [above + body + below]:
                sheet = book.create_sheet()
                for row in rows:
                    sheet.append(row)
            book.save(file)
            return file.getvalue()
        text = io.StringIO()
        quoting, ending = self.pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), self.pick.choice(["\n", "\r\n"])
        csv.writer(text, delimiter=self.separator, quoting=quoting, lineterminator=ending).writerows(
            [str(cell).replace(".", self.decimal) if isinstance(cell, float) else cell for cell in row]
            for row in above + body + below
        )
        content = text.getvalue().encode(self.pick.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
        return gzip.compress(content) if self.container == "gzip" else content


def check(read, seed):
    """Only the order of day and month may be in doubt, and then the message's advice must settle it."""
    export = Export(random.Random(seed))
    content = export.content()
    try:
        data = read(content)
    except pems.InputError as refusal:
        order = "mdy" if export.date.startswith("%m") else "dmy"
        if not re.search(f"is ambiguous.*--date-order {order}", str(refusal)):
            raise
        data = read(content, date_order=order)
    found = data.frame.drop(columns="No.", errors="ignore").dropna(how="all")
    expected = export.table.dropna(how="all")
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_like=True, check_exact=True)
    assert all(data.units[tag] == TAGS[tag][0] for tag in data.units)
    assert data.units or not (export.shape == "long" or (export.units and export.shape != "own times"))


@pytest.mark.parametrize("seed", range(80))
def test_a_table_in_any_combination_of_layouts_reads_as_itself(read, seed):
    check(read, seed)
