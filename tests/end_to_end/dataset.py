"""Opens datasets with the programs that researchers use. Prints what it found, as JSON.

Usage: dataset.py open DIR...            checks the manifest, and the README's queries against the report
       dataset.py search DIR ADDRESS...  lists the forms of the addresses that any file has
       dataset.py query SQL
"""

import hashlib
import html
import ipaddress
import json
import math
import os
import re
import sys
from pathlib import Path

import duckdb


def figures(report, key):
    """What the report has under a key, by name."""
    if key == "inside":
        overall = [row for row in report[key] if row["by"] == "all" and row["known"]]
        return {row["method"]: {"count": row["protected"], "share": row["protected_known_share"]} for row in overall}
    if key == "shares":
        return {name: {"count": report[key][name]} for name in ["access_open", "access_closed", "access_silent"]}
    return {name: figure for name, figure in report[key].items() if name != "unknown"}


def open_dataset(directory):
    import frictionless
    import pandas

    os.chdir(directory)
    validation = frictionless.validate("datapackage.json")
    assert validation.valid, validation.flatten(["type", "message"])[:5]
    resources = json.loads(Path("datapackage.json").read_text())["resources"]
    assert {one["path"] for one in resources} | {"datapackage.json"} == set(os.listdir())
    found = {"rows": {}, "figures": {}}
    for resource in resources:
        assert resource["hash"] == "sha256:" + hashlib.sha256(Path(resource["path"]).read_bytes()).hexdigest()
        if "schema" in resource:
            frame = pandas.read_parquet(resource["path"])
            assert list(frame.columns) == [field["name"] for field in resource["schema"]["fields"]]
            assert len(frame) == resource["rows"]
            found["rows"][resource["name"]] = len(frame)

    report = json.loads(Path("report.json").read_text())
    for key, sql in re.findall(r"### `(\w+)`.*?```sql\n(.*?)```", Path("README.md").read_text(), re.S):
        result = duckdb.connect().sql(sql)
        rows = {row[0]: dict(zip(result.columns[1:], row[1:])) for row in result.fetchall()}
        wanted = figures(report, key)
        assert set(rows) >= {name for name, figure in wanted.items() if figure["count"]}, (key, rows, wanted)
        for name, row in rows.items():
            for column, value in row.items():
                assert math.isclose(value, wanted[name][column], rel_tol=1e-12), (key, name, row, wanted[name])
        found["figures"][key] = len(rows)
    return found


def spellings(address):
    """Patterns for an address in text, and its bytes."""
    address = ipaddress.ip_address(address)
    for packed in address.packed, address.packed[::-1]:
        yield re.escape(packed)
        yield b"[^0-9a-f]?".join(b"%02x" % byte for byte in packed)
        yield b"(?<![0-9.])%d(?![0-9])" % int.from_bytes(packed, "big")
        if address.version == 4:
            yield b"(?<![0-9])" + b"[^0-9]".join(b"0{0,2}%d" % byte for byte in packed) + b"(?![0-9])"
            yield b"".join(b"%03d" % byte for byte in packed)
    yield str(address).replace(":", "[:-]").replace(".", "[.]").encode() + b"(?![0-9])"
    yield re.escape(address.reverse_pointer.encode())


def decoded(path):
    if path.suffix == ".parquet":
        import pyarrow.parquet

        table = pyarrow.parquet.read_table(path)
        cells = [cell for column in table.columns for cell in column.to_pylist()] + [table.schema.metadata]
        return b"\n".join(cell if isinstance(cell, bytes) else str(cell).encode() for cell in cells)
    text = path.read_text()
    if path.suffix == ".json":
        text = json.dumps(json.loads(text), ensure_ascii=False)
    return html.unescape(text).replace("\\_", "_").encode()


def search(directory, addresses):
    pattern = re.compile(b"|".join(form for address in addresses for form in spellings(address)), re.I)
    found = {path.name: {repr(hit) for hit in pattern.findall(decoded(path))} for path in Path(directory).iterdir()}
    return {name: sorted(hits) for name, hits in found.items() if hits}


command, *arguments = sys.argv[1:]
if command == "open":
    for directory in [Path(one).absolute() for one in arguments]:
        print(json.dumps(open_dataset(directory)))
elif command == "search":
    print(json.dumps(search(arguments[0], arguments[1:])))
else:
    print(json.dumps(duckdb.sql(arguments[0]).fetchall(), default=str))
