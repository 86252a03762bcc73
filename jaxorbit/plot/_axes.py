"""What the plots share."""

from typing import Any

import matplotlib.pyplot as plt


def axes(given: Any, size: tuple[float, float] = (7.0, 5.5), **options: Any) -> Any:
    if given is not None:
        return given
    return plt.subplots(figsize=size, layout="constrained", subplot_kw=options)[1]
