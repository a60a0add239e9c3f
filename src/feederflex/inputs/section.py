"""The base of every scenario table, and the value types that tables share."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """A table of a scenario. Unknown keys, wrong types, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def existing_file(text: str, info: ValidationInfo) -> str:
    """The absolute path of a file that a scenario names.

    It is relative to the scenario's folder, or to the working folder if it was typed after `--set`.
    """
    context = info.context or {}
    folder = Path.cwd() if text in context.get("typed", ()) else context.get("folder", Path.cwd())
    path = (folder / Path(text).expanduser()).resolve()
    if not path.is_file():
        raise ValueError(f"{path} is a folder, not a file" if path.is_dir() else f"no file {path}")
    return str(path)


FilePath = Annotated[str, AfterValidator(existing_file)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
