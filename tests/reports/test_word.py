"""Any report as a Word file."""

import io
import zipfile

import docx
import pytest
from hypothesis import given, settings, strategies as st

import pems
from pems.reports.render.document import Document, Facts, Heading, Items, Mark, Paragraph, Section, Table
from pems.reports.render.word import to_word

MARKUP = '</w:t><w:fldSimple w:instr="INCLUDETEXT x"/> &amp; {{ x }} #let *y* =1+1 蒸気'


def opened(*blocks, title="Title"):
    return docx.Document(io.BytesIO(to_word(Document(title, "", [], [Section("One", blocks)], simulated=True))))


def test_users_text_stays_text():
    blocks = [Heading(MARKUP), Paragraph(MARKUP), Items([MARKUP]), Facts([(MARKUP, Mark(MARKUP, "blank"))])]
    file = opened(*blocks, Table([MARKUP], [[MARKUP]], "w", MARKUP), title=MARKUP * 9)
    texts = [p.text for p in file.paragraphs] + [c.text for t in file.tables for r in t.rows for c in r.cells]
    assert texts.count(MARKUP) == 8
    assert not file.element.xpath("//w:fldSimple | //w:instrText")
    assert "Simulated data" in file.sections[0].header.paragraphs[0].text


@settings(max_examples=8)
@given(st.text(st.characters(exclude_categories=()), max_size=40))
def test_only_what_xml_cannot_hold_is_replaced(text):
    text = f"\x00\x0b\ud800{text}".replace("\r", "")
    shown = opened(Paragraph(text)).paragraphs[-1].text
    assert len(shown) == len(text)
    assert all(a == b or (b == "\ufffd" and not a.isprintable()) for a, b in zip(text, shown, strict=True))


def test_it_has_words_own_headings_lists_and_repeated_header_rows():
    steps = Items(["first", "second"], numbered=True)
    file = opened(Heading("Two"), steps, steps, Table(["a", "b"], [["1", "x " * 200]], "rw"))
    styles = [paragraph.style.name for paragraph in file.paragraphs]
    assert styles[:4] == ["Title", "Heading 1", "Heading 2", "List Number"]
    assert len(set(file.element.xpath("//w:numId/@w:val"))) == 2  # each list counts from 1
    assert len(file.element.xpath("//w:tblHeader")) == 1
    assert sum(column.width.inches for column in file.tables[0].columns) == pytest.approx(7, abs=0.01)


def test_an_edited_file_is_kept_and_an_unedited_one_is_replaced(cases, tmp_path):
    test, path = (
        pems.certify(cases / "ps16" / "passes.csv", units="ppm", span=100, purpose="excess"),
        tmp_path / "t.docx",
    )
    pems.write_report(test, path)
    pems.write_report(test, path)
    assert list(tmp_path.iterdir()) == [path]
    assert any(name.endswith(".png") for name in zipfile.ZipFile(path).namelist())
    edited = docx.Document(path)
    edited.add_paragraph("A day's work")
    edited.save(path)
    with pytest.warns(UserWarning, match="had been edited"):
        pems.write_report(test, path)
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert docx.Document(kept).paragraphs[-1].text == "A day's work"
