"""Flags that say how to read a data file. They override the model's own `data:` block."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated

import typer

from jbspec.model.recipe import DataRecipe


@dataclass(frozen=True)
class DataFlags:
    missing: Annotated[
        list[str] | None, typer.Option("--missing", metavar="CODE", help="A value that means missing. Repeatable.")
    ] = None
    sheet: Annotated[str | None, typer.Option("--sheet", help="The sheet of a workbook.")] = None
    id: Annotated[str | None, typer.Option("--id", metavar="COLUMN", help="The column that names each person.")] = None

    def applied_to(self, recipe: DataRecipe) -> DataRecipe:
        return replace(
            recipe,
            missing=(*recipe.missing, *(self.missing or ())),
            sheet=self.sheet or recipe.sheet,
            id=self.id or recipe.id,
        )
