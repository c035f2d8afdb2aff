import json

from hypothesis import example, given
from hypothesis import strategies as st

from edged.files import parse_json


@given(st.text(st.sampled_from("\\ud83\ud83d\ude00ü")))
@example("Peak \ud83d")
def test_half_a_character_is_replaced_and_all_other_text_is_kept(text):
    whole = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    assert parse_json(json.dumps({text: [text]})) == {whole: [whole]}
