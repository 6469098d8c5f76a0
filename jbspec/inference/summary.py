"""The summary of a fit: what it says, block by block."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from jbspec.inference.meanings import SECTIONS, meanings
from jbspec.inference.tables import Block
from jbspec.inference.wording import NOT_AVAILABLE, counted, listed, number_text, p_text

if TYPE_CHECKING:
    from jbspec.inference.fit import Fit

WALD_HEADER = ("Estimate", "SE", "z", "p", "95% lower", "upper")
WALD_ALIGN = "..>>.."


def summary_blocks(fit: Fit) -> list[Block]:
    blocks = [_overview(fit)]
    if fit.warnings:
        blocks.append(Block("Warnings", notes=fit.warnings))
    if fit.values:
        blocks.append(_estimates(fit))
    return blocks


def wald_cells(estimate: float, se: float, z: float, p: float, lower: float, upper: float) -> list[str]:
    z_text = NOT_AVAILABLE if math.isnan(z) else f"{z:z.2f}" if abs(z) < 1e5 else f"{z:.1e}"
    value, error, low, high = (number_text(each, se) for each in (estimate, se, lower, upper))
    return [value, error, z_text, p_text(p), low, high]


def _overview(fit: Fit) -> Block:
    model, sample = fit.model, fit.sample
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    sizes = [f"{group.name} {people.n:,}" for group, people in zip(model.groups, sample.groups, strict=True)]
    groups = f" ({listed(sizes)})" if len(sizes) > 1 else ""
    rows = [
        ("N", f"{fit.n:,}{groups}, {counted(sample.n_left_out, 'row')} left out"),
        ("Parameters", str(fit.n_parameters)),
        ("-2LL", f"{fit.minus2ll:.3f}"),
        ("AIC", f"{fit.aic:.3f}"),
        ("BIC", f"{fit.bic:.3f}"),
    ]
    return Block(f"{model.name or 'Model'}: maximum likelihood, {state}", (), rows, "<<", sample.notices)


def _estimates(fit: Fit) -> Block:
    meaning = meanings(fit.model)
    rows: list[list[str]] = []
    for section in SECTIONS:
        members = [
            [label, *wald_cells(*numbers), meaning[label].text]
            for label, numbers in zip(fit.values, fit.wald.tolist(), strict=True)
            if meaning[label].section == section
        ]
        rows += [[section], *members] if members else []
    return Block("", ("", *WALD_HEADER, ""), rows, f"<{WALD_ALIGN}<")
