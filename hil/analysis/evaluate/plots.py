"""The comparison as pictures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.analysis.evaluate.table import COLUMNS


def _curves(axes: Axes, rows: list[dict[str, Any]], x: str, y: str, names: list[str]) -> None:
    for number, name in enumerate(names):
        own = [row for row in rows if row["estimator"] == name and np.isfinite(row[y])]
        if not own:
            continue
        across, colour = [row[x] for row in own], f"C{number}"
        axes.plot(across, [row[y] for row in own], marker="osD^v<>x"[number % 8], ms=4, color=colour, label=name)
        if all(edges := [row[f"{y}_ci95"] for row in own]):
            axes.fill_between(across, *np.transpose(edges), color=colour, alpha=0.08, linewidth=0)
    axes.set_ylabel(COLUMNS[y][0])
    axes.grid(alpha=0.3)


def save_plots(figures: dict[str, Any], folder: Path) -> list[Path]:
    names = list(dict.fromkeys(row["estimator"] for row in figures["scores"]))
    by_delay = Figure(figsize=(13, 7.5), layout="constrained")
    panels = [by_delay.add_subplot(2, 3, number) for number in range(1, 7)]
    for axes, metric in zip(panels, COLUMNS, strict=False):
        _curves(axes, figures["scores"], "delay_ms", metric, names)
        axes.set_xlabel("delay (ms); negative predicts")
    panels[-1].axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    pictures = {folder / "accuracy_by_delay.png": by_delay}
    if any(np.isfinite(row["phase_sd_deg"]) for row in figures["triggering"]):
        pictures[folder / "error_by_pulse_rate.png"] = by_rate = Figure(figsize=(7, 4.5), layout="constrained")
        axes = by_rate.add_subplot()
        _curves(axes, figures["triggering"], "pulses_per_minute", "phase_sd_deg", names)
        axes.set_xlabel("pulses a minute, as the amplitude gate is lowered")
        axes.legend(frameon=False)
    for path, picture in pictures.items():
        picture.savefig(path, dpi=120)
    return list(pictures)
