"""A table of the report: exact values for CSV, and rounded text for the page and for LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dist_sim.report.text import latex_text, write_table
from dist_sim.support.atomic import write_bytes

_ROWS_ON_A_PAGE = 40


@dataclass(frozen=True)
class Sheet:
    """`sections` are rows under a heading, which may be empty.

    `alignment` has a letter for each column: l for names, r for numbers, p for prose.
    """

    name: str
    caption: str
    header: Sequence[str]
    alignment: str
    sections: Sequence[tuple[str, Sequence[Sequence[str]]]]
    values: pd.DataFrame

    @property
    def n_rows(self) -> int:
        return sum(len(rows) + bool(heading) for heading, rows in self.sections)

    def save(self, folder: Path, source: str, subtitle: str) -> list[Path]:
        exact, typeset = folder / f"{self.name}.csv", folder / f"{self.name}.tex"
        write_table(self.values.assign(source=source), exact)
        write_bytes(typeset, self.latex(subtitle).encode(errors="replace"))
        return [exact, typeset]

    def latex(self, subtitle: str) -> str:
        """A table to \\input: across pages if long, and otherwise shrunk to the line if wide."""
        prose = rf"p{{{0.4 / max(self.alignment.count('p'), 1):.2f}\linewidth}}"
        columns = "".join(prose if letter == "p" else letter for letter in self.alignment)
        caption = rf"\caption{{{latex_text(f'{self.caption} {subtitle}')}}}"
        head = [r"\hline", _latex_row(self.header), r"\hline"]
        body = []
        for heading, rows in self.sections:
            if heading:
                span = rf"\multicolumn{{{len(self.header)}}}{{l}}"
                body.append(rf"{span}{{\textbf{{{latex_text(heading)}}}}} \\")
            body += [*map(_latex_row, rows), r"\hline"]
        if self.n_rows > _ROWS_ON_A_PAGE:
            lines = [
                r"% Needs \usepackage{longtable}.",
                r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\begin{{longtable}}{{{columns}}}",
                *(rf"{caption} \\", *head, r"\endfirsthead", *head, r"\endhead", *body),
                r"\end{longtable}\endgroup",
            ]
        else:
            lines = [
                r"% Needs \usepackage{graphicx}.",
                r"\begin{table}\centering\small",
                caption,
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                *(rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}}"),
                r"\end{table}",
            ]
        return "\n".join(lines) + "\n"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"
