"""Header rows, merged cells and totals change what a table means."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from geoloc.errors import GeolocWarning, InputError
from geoloc.io import read_costs, read_layer, read_table


def workbook(path, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def written(tmp_path, text, name="t.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def test_a_heading_merged_across_belongs_to_each_column(tmp_path):
    rows = [
        ["Ward", "Pupils", None, "Staff", None],
        [None, "Girls", "All", "Women", "All"],
        ["North", 40, 90, 3, 5],
        ["South", 60, 110, 4, 7],
        ["East", 10, 25, 1, 2],
    ]
    path = workbook(tmp_path / "t.xlsx", rows, ["A1:A2", "B1:C1", "D1:E1"])
    table = read_table(path, id="ward")
    assert table.sum().to_dict() == {
        "Pupils Girls": 110,
        "Pupils All": 225,
        "Staff Women": 8,
        "Staff All": 14,
    }
    with pytest.raises(InputError, match=r"Pupils Girls.*Pupils All"):
        read_table(path, where="Pupils > 0")
    as_text = "\n".join(",".join("" if c is None else str(c) for c in row) for row in rows)
    pd.testing.assert_frame_equal(read_table(written(tmp_path, as_text), id="ward"), table)


def test_a_name_merged_down_holds_for_each_row_and_a_count_for_all(tmp_path):
    rows = [["Region", "Town", "Beds"], ["N", "a", 30], [None, "b", None], ["S", "c", 8]]
    with pytest.warns(GeolocWarning, match="merged over several rows"):
        table = read_table(workbook(tmp_path / "t.xlsx", rows, ["A2:A3", "C2:C3"]))
    assert table["Region"].tolist() == ["N", "N", "S"] and table["Beds"].sum() == 38


@pytest.mark.parametrize(
    "second",
    ["#adm2+code,#population,#geo+lon,#geo+lat", "Geography,Total people,Longitude,Latitude"],
)
def test_a_second_row_of_tags_or_labels_is_no_data(tmp_path, second):
    text = f"code,P001,lon,lat\n{second}\nA1,120,24.9,60.1\nA2,80,25.0,60.2\nA3,5,25.1,60.3\n"
    with pytest.warns(GeolocWarning, match="row 2.*not as data"):
        layer = read_layer(written(tmp_path, text), where=f'"{second.split(",")[1]}" > 10')
    assert layer["P001"].tolist() == [120, 80]


def test_subtotals_are_left_out_and_a_place_named_total_is_not(tmp_path):
    text = "town,people\na,10\nb,20\nNorth total,30\nc,5\nd,6\nSouth total,11\nGrand Total,41\n"
    assert read_table(written(tmp_path, text))["town"].tolist() == list("abcd")
    text = "station,pumps\nShell,4\nTotal Energies,9\nEsso,6\nAral,2\n"
    assert len(read_table(written(tmp_path, text))) == 4


@pytest.mark.parametrize(
    ("name", "how"), [("All", "mean"), ("Grand Total", "sum"), ("Summe", "sum")]
)
def test_the_margins_of_a_pivot_table_are_no_places(tmp_path, name, how):
    trips = pd.DataFrame({"o": list("aabbcc"), "d": list("XYXYXY"), "m": [5, 9, 7, 3, 4, 8]})
    trips.pivot_table("m", "o", "d", how, margins=True, margins_name=name).to_csv(
        tmp_path / "t.csv"
    )
    with pytest.warns(GeolocWarning, match=f"column '{name}' was left out"):
        assert read_costs(tmp_path / "t.csv").to_numpy().tolist() == [[5, 9], [7, 3], [4, 8]]


def test_ods_with_repeated_and_merged_cells(tmp_path):
    def cell(value, more=""):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}" {more}><text:p>{value}</text:p></table:table-cell>'  # noqa: E501

    rows = [
        cell("ward") + cell("a") + cell("b"),
        cell("Töölö", 'table:number-rows-spanned="2"')
        + cell(1.5, 'table:number-columns-repeated="2"'),
        "<table:covered-table-cell/>" + cell(2) + cell(3),
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    body += '<table:table-row table:number-rows-repeated="1048000"><table:table-cell '
    body += 'table:number-columns-repeated="16000"/></table:table-row>'
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="One">{body}</table:table></office:spreadsheet>'
            "</office:body></office:document-content>",
        )
    table = read_table(tmp_path / "t.ods")
    assert table["ward"].tolist() == ["Töölö"] * 2
    np.testing.assert_array_equal(table[["a", "b"]], [[1.5, 1.5], [2, 3]])
