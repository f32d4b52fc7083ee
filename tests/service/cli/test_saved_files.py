"""Files as editors and shells save them, through the command line and through HTTP."""

import codecs
import gzip
import json
from pathlib import Path

import pytest
import yaml

import deepen as library

DOCUMENT = {
    "variables": [
        {"name": "größe", "type": "Integer", "lower": "0", "upper": "9"},
        {"name": "数量", "type": "int", "lower": 0, "upper": "inf"},
    ],
    "maximize": "3 × größe + np.sqrt(4) * 数量 − ln(1)",
    "constraints": ["2*größe + 数量 ≤ 11", "数量 ≤ 9"],
}
BEST = {"größe": 1, "数量": 9}
JSON = json.dumps(DOCUMENT, indent="\t", ensure_ascii=False)
YAML = yaml.safe_dump(DOCUMENT, allow_unicode=True)
NL = """g3 1 1 0
 2 1 1 0 0
 0 0
 0 0
 0 0 0
 0 0 0 1
 0 2 0 0 0
 2 2
 0 0
 0 0 0 0 0
C0
n0
O0 1
n0
r
1 11
b
0 0 9
0 0 9
J0 2
0 2
1 1
G0 2
0 3
1 2
"""
ENCODINGS = {
    "plain": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
FILES = {"p.json": JSON, "P.JSON": JSON, "p.yaml": YAML, "P.YML": YAML, "p.nl": NL, "P.NL": NL}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_way_in_gives_the_clean_result(deepen, threaded, encoding):
    running, encode = threaded(), ENCODINGS[encoding]
    for name, text in FILES.items():
        path = Path(name + (".gz" if encoding == "gzip" else ""))
        path.write_bytes(encode(text))
        parts = {"file": (path.name, encode(text))}
        if text is NL:
            parts["col"] = ("col", encode("größe\n数量\n"))
            Path(name).with_suffix(".col" if name.islower() else ".COL").write_bytes(
                parts["col"][1]
            )
        for where in ((), ("--url", running.url)):
            ended = deepen("solve", path, "--target", 21, "--json", *where)
            assert ended.status == 0, ended.err
            assert ended.json["incumbent"]["x"] == BEST
        sent = running.http.post("/v1/jobs/upload", files=parts, data={"options": '{"target": 21}'})
        assert running.wait(sent.json())["incumbent"]["x"] == BEST

    request = encode(f'{{"target": 21,\n"problem": {JSON}}}')
    for headers in ({}, {"Content-Type": "application/x-www-form-urlencoded"}):  # as `curl -d`
        sent = running.http.post("/v1/jobs", content=request, headers=headers)
        assert running.wait(sent.json())["incumbent"]["x"] == BEST


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"variables": [{"name": "größe"}]}'.encode("cp1252"), "UTF-8"),
        (b"", "empty"),
        (gzip.compress(JSON.encode(), mtime=0)[:-9], "gzip"),
        (b'{"minimize": "x",}', "comma"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
    ids=["legacy code page", "empty", "cut gzip", "trailing comma", "spreadsheet"],
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(deepen, anywhere, content, cause):
    Path("p.json").write_bytes(content)
    status, _, err = deepen("solve", "p.json")
    assert status == 2
    assert cause in err


SLIPPED = "variables: [{name: x, lower: 0}]\nminimize: x\nconstraints:\n  - x >= 1\n   - x >= -4\n"


def test_a_slip_in_yaml_is_told_by_every_way_in(deepen, threaded):
    running, path, words = threaded(), Path("p.yaml"), "line 5: '- x >= -4' is read as a part"
    path.write_text(SLIPPED)
    for where in ((), ("--url", running.url)):
        for command in ("solve", "check"):
            ended = deepen(command, path, *where)
            assert words in ended.out + ended.err
    with library.Client(running.url) as client:
        for way in (library.solve, client.solve, client.check):
            with pytest.warns(library.DeepenWarning, match=words):
                assert words in way(path).warnings[0]
    for route in ("jobs", "problems/check"):  # as the page's editor sends its text
        sent = running.http.post(f"/v1/{route}/upload", files={"file": ("problem", SLIPPED)})
        assert words in sent.json()["warnings"][0]


def test_a_refusal_names_the_slip_that_may_have_caused_it(deepen, anywhere):
    Path("p.yaml").write_text("minimize: x\nvariables: [{name: x, upper: 2,500}]\n")
    status, _, err = deepen("solve", "p.yaml")
    assert status == 2 and "The cause may be on line 2: the comma in '2,500'" in err
