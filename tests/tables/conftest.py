import openpyxl
import pytest


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to plan.csv."""

    def save(content):
        path = tmp_path / "plan.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def save_book(tmp_path):
    """Writes plan.xlsx with the given rows on each named sheet."""

    def save_book(edit=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book)
        book.save(tmp_path / "plan.xlsx")
        return tmp_path / "plan.xlsx"

    return save_book
