import ast
import re
from pathlib import Path

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po

import edged
from edged.web.forms import typed_number
from edged.web.languages import LOCALES, NAMES, _, number, speaking

SOURCE = Path(edged.__file__).parent


def marked():
    """Babel does not look into f-strings."""
    for node in (node for file in SOURCE.rglob("*.py") for node in ast.walk(ast.parse(file.read_text()))):
        match node:
            case ast.Call(func=ast.Name(id="_" | "N_"), args=[ast.Constant(value=text)]):
                yield text
    yield from (found[2] for found in extract_from_dir(SOURCE, [("**.html", "jinja2")]))


@pytest.mark.parametrize("code", sorted(NAMES.keys() - {"en"}))
def test_every_text_is_translated_with_the_same_blanks(code):
    with (LOCALES / f"{code}.po").open("rb") as file:
        translated = {message.id: message.string for message in read_po(file) if message.id}
    texts = set(marked())
    assert len(texts) > 200 and not texts - translated.keys()
    for text, said in translated.items():
        assert said and set(re.findall(r"{\w*}", said)) == set(re.findall(r"{\w*}", text)), text


def test_the_browsers_language_holds_unless_one_is_chosen():
    for chosen, accepted, said in (
        (None, "fr-BE,nl-BE;q=0.8", "Koeler"),
        ("de", "nl", "Kühler"),
        ("../x", "", "Cooler"),
    ):
        with speaking(chosen, accepted):
            assert (_("Cooler"), number(20.5)) == (said, "20.5" if said == "Cooler" else "20,5")


def test_a_number_takes_a_point_or_a_comma_and_nothing_else():
    assert [typed_number(text) for text in (" 0,30 ", ".5", "21", "−3.0")] == [0.3, 0.5, 21, -3]
    for text in ("", "nan", "1e3", "1,000.5", "٢١", "30 ct"):
        with pytest.raises(ValueError, match="Give a number"):
            typed_number(text)
