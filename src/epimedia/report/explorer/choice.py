"""What the page's controls are set to."""

from dataclasses import dataclass

import pydantic

from epimedia.model.model import Model


class Choice(pydantic.BaseModel):
    """A job is sent only the parts that it depends on, so the others do not start it anew."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)

    scenario: str | None = None
    values: dict[str, float | str] = {}  # those that were moved or typed; they win over it
    until: float | str | None = None  # text is what was typed, if that was no number
    shown: str | None = None  # the state in a chart; by default, the infected
    plane: tuple[str, str] | None = None
    logarithmic: bool = False
    vary: tuple[str, pydantic.FiniteFloat, pydantic.FiniteFloat] | None = None

    def applied_to(self, model: Model) -> Model:
        model = model if self.scenario is None else model.with_scenario(self.scenario)
        return model.with_values(self.values) if self.values else model


@dataclass(frozen=True, eq=False)
class Subject:
    model: Model
    opening: Choice  # with which the page opens, and to which Reset returns
