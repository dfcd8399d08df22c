"""Reading a picture back."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

LABEL = r"cost in $\no{$ <net>"  # as mathematics, it would stop the drawing


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def words_on(ax):
    pixels(ax.figure)
    return " ".join(text.get_text() for text in ax.figure.findobj(Text)).replace(r"\$", "$")
