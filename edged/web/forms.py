"""Fields as people type them, in any of the page's languages."""

import math
import re
from typing import Any

import wtforms

from edged.base import from_celsius, to_celsius
from edged.web.languages import _, language, number


def typed_number(text: str) -> float:
    """With a decimal point or a comma."""
    if not re.fullmatch(r"[-−]?(\d{1,6}([.,]\d{0,6})?|[.,]\d{1,6})", text.strip(), re.ASCII):
        raise ValueError(_("Give a number, such as {example}.", example=number(20.5)))
    return float(text.replace(",", ".").replace("−", "-"))


class Number(wtforms.Field):  # type: ignore[misc]
    widget = wtforms.widgets.TextInput()

    def __init__(
        self, label: str, least: float = -math.inf, most: float = math.inf, is_needed: bool = True, **more: Any
    ):
        super().__init__(label, render_kw={"inputmode": "decimal", "size": 6}, **more)
        self._least, self._most, self._is_needed = least, most, is_needed

    def _shown(self, value: float) -> float:
        return value

    def _taken(self, value: float) -> float:
        return value

    def _value(self) -> str:
        if self.raw_data or self.data is None:
            return "".join((self.raw_data or [])[:1])
        return f"{self._shown(self.data):g}".replace(".", "." if language.get() == "en" else ",")

    def process_formdata(self, texts: list[str]) -> None:
        self.data: float | None = None
        if "".join(texts).strip() or self._is_needed:
            self.data = self._taken(typed_number("".join(texts[:1])))
            if not self._least <= self.data <= self._most:
                least, most = (number(self._shown(end)) for end in (self._least, self._most))
                raise ValueError(_("Give a number from {least} to {most}.", least=least, most=most))


class Temperature(Number):
    """Its data is in °C, whatever the unit in which it is typed."""

    def __init__(self, label: str, **more: Any) -> None:
        super().__init__(label, 5, 35, **more)

    def _shown(self, value: float) -> float:
        return round(from_celsius(value, self.meta.unit), 1 if self.meta.unit == "°F" else 2)

    def _taken(self, value: float) -> float:
        return to_celsius(value) if self.meta.unit == "°F" else value


class Ticks(wtforms.SelectMultipleField):  # type: ignore[misc]
    widget, option_widget = wtforms.widgets.ListWidget(prefix_label=False), wtforms.widgets.CheckboxInput()


class Form(wtforms.Form):  # type: ignore[misc]
    """Labels are marked with `N_`, and the template translates them."""

    def __init__(self, sent: Any = None, unit: str = "°C", **given: Any) -> None:
        super().__init__(sent, meta={"locales": [language.get()], "unit": unit}, **given)

    def refusal(self) -> str | None:
        return None if self.validate() else _("Nothing was changed. Please correct what is marked.")
