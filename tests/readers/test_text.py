import math

import pytest

from cohem.errors import InputError
from cohem.readers.text import MAX_NESTING, decode, read_json, read_text, read_toml


@pytest.fixture
def file(tmp_path):
    def file(content):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "f"

    return file


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(file, encoding, line_end):
    text = 'name = "Tromsø €"\nslots = 4\n'
    path = file(text.replace("\n", line_end).encode(encoding))
    assert read_text(path) == text
    assert read_toml(path) == {"name": "Tromsø €", "slots": 4}


def test_a_code_page_other_than_the_western(file):
    text = "Дата;Цена электроэнергии за сутки вперед;Объем покупки"
    assert decode(text.encode("cp1251"), "table") == (text, "cp1251")
    for data in (text.encode("cp1251"), '{"id": "景绑"}'.encode("gbk")):
        with pytest.raises(InputError, match="save the file as UTF-8"):
            read_text(file(data))


def test_what_is_no_text_file(file, tmp_path):
    for path, fault in [(tmp_path, "a folder"), (tmp_path / "absent", "no such file")]:
        with pytest.raises(InputError, match=fault):
            read_text(path)
    with pytest.raises(InputError, match="binary data"):
        read_text(file(bytes(range(256))))
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(file("12345"), max_bytes=4)


def test_nan_is_left_for_the_caller(file):
    assert math.isnan(read_json(file('{"a": [NaN]}'))["a"][0])


@pytest.mark.parametrize(
    ("read", "text", "fault"),
    [
        (read_json, '{\n "a": 1,,\n}', "line 2, column 9"),
        (read_json, '{"id": "x", "a": 1, "a": 2}', "key 'a' twice"),
        (read_json, " ", "empty"),
        (read_json, "[" * (MAX_NESTING + 1) + "]" * (MAX_NESTING + 1), "nested deeper"),
        (read_json, "[" * 100_000, "nested deeper"),
        (read_json, "9" * 5000, "thousands of digits"),
        (read_toml, "a = 1\nb = \n", "line 2, column 5"),
        (read_toml, "a = " + "[" * 100_000, "nested deeper"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults(file, read, text, fault):
    with pytest.raises(InputError, match=fault):
        read(file(text))
