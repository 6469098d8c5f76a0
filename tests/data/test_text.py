import pytest

from jbspec.data.text import decode, plain_punctuation, read_text
from jbspec.model.errors import JbspecError
from tests.data.models import saved

SPEC = "name: \u201cGröße\u201d\nlatent: é\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    assert read_text(saved(tmp_path, SPEC.replace("\n", line_end), encoding=encoding)) == SPEC


@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        ("cp1251", "Модель роста навыков чтения у детей"),  # noqa: RUF001
        ("cp932", "子どもの読解力の成長モデルです"),
        ("cp932", "ガスのソース"),
    ],
)
def test_other_scripts(encoding, comment):
    text = f"# {comment}\nobserved: y1-y4\n"
    assert decode(text.encode(encoding)) == text


def test_a_stray_byte_leaves_the_rest_as_utf8():
    assert decode("größe ".encode() + b"caf\xe9") == "größe café"


def test_plain_punctuation():
    assert plain_punctuation("\u201ca\u201d\u00a0=\u200b \u22121 \u2018é\u2019") == "\"a\" = -1 'é'"


def test_files_that_cannot_be_read(tmp_path):
    for path, words in [
        (tmp_path / "no", "no such file"),
        (tmp_path, "folder"),
        (saved(tmp_path, b"abcdefgh\0"), "text"),
    ]:
        with pytest.raises(JbspecError, match=words):
            read_text(path)
