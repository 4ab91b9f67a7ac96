"""Sheets of rows as the bytes of an xls or an xlsb file. The cell "#N/A" is written as an error."""

import io
import struct
import zipfile
from datetime import datetime, timedelta

import xlwt

_EPOCHS = {1900: datetime(1899, 12, 30), 1904: datetime(1904, 1, 1)}
_NOT_AVAILABLE = 0x2A
_DATE_AND_TIME = 22  # The number of a built-in format.


def _cells(rows, corner):
    for line, row in enumerate(rows, corner[0]):
        yield line, [(column, cell) for column, cell in enumerate(row, corner[1]) if cell != ""]


def xls(sheets, corner=(0, 0), epoch=1900):
    book, content = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = epoch == 1904
    dated = xlwt.easyxf(num_format_str="dd/mm/yyyy hh:mm")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, cells in _cells(rows, corner):
            for column, cell in cells:
                if isinstance(cell, datetime):
                    sheet.write(line, column, (cell - _EPOCHS[epoch]) / timedelta(days=1), dated)
                elif cell == "#N/A":
                    sheet.row(line).set_cell_error(column, _NOT_AVAILABLE)
                else:
                    sheet.write(line, column, cell)
    book.save(content)
    return content.getvalue()


def xlsb(sheets, corner=(0, 0), epoch=1900):
    """Write the records that readers need, by their numbers in Microsoft's MS-XLSB."""
    texts, parts, listed, links = {}, {}, b"", ""
    for number, (name, rows) in enumerate(sheets.items(), 1):
        parts[f"xl/worksheets/sheet{number}.bin"] = _sheet(rows, corner, _EPOCHS[epoch], texts)
        listed += _record(156, struct.pack("<II", 0, number) + _text(f"rId{number}") + _text(name))
        links += f'<Relationship Id="rId{number}" Target="worksheets/sheet{number}.bin"/>'
    settings = _record(153, struct.pack("<II", epoch == 1904, 0) + _text(""))
    ending = _record(157, bytes(26)) + _record(132)
    parts["xl/workbook.bin"] = _record(131) + settings + _group(143, b"", listed) + ending
    parts["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    shared = b"".join(_record(19, b"\0" + _text(text)) for text in texts)
    parts["xl/sharedStrings.bin"] = _group(159, struct.pack("<II", *[len(texts)] * 2), shared)
    styles = b"".join(_record(47, struct.pack("<HH12x", 0, n)) for n in (0, _DATE_AND_TIME))
    parts["xl/styles.bin"] = _group(278, b"", _group(617, struct.pack("<I", 2), styles))
    parts["[Content_Types].xml"] = "<Types/>"
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as members:
        for name, part in parts.items():
            members.writestr(name, part)
    return content.getvalue()


def _sheet(rows, corner, epoch, texts):
    data = []
    for line, cells in _cells(rows, corner):
        data += [_record(0, struct.pack("<I13x", line))] if cells else []
        for column, cell in cells:
            place = struct.pack("<II", column, isinstance(cell, datetime))
            cell = (cell - epoch) / timedelta(days=1) if isinstance(cell, datetime) else cell
            if cell == "#N/A":
                data.append(_record(3, place + bytes([_NOT_AVAILABLE])))
            elif isinstance(cell, str):
                index = texts.setdefault(cell, len(texts))
                data.append(_record(7, place + struct.pack("<I", index)))
            else:
                data.append(_record(5, place + struct.pack("<d", cell)))
    height, width = max(len(rows), 1), max([1, *map(len, rows)])
    span = struct.pack("<4I", corner[0], corner[0] + height - 1, corner[1], corner[1] + width - 1)
    return _group(129, b"", _record(148, span) + _group(145, b"", b"".join(data)))


def _group(kind, head, records):
    return _record(kind, head) + records + _record(kind + 1)


def _record(kind, content=b""):
    return _number(kind) + _number(len(content)) + content


def _number(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def _text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")
