"""A study that can be solved by hand, and a reader of reports."""

from html.parser import HTMLParser

import riskbo as rb

LOTS = {"lot": list("ABCD"), "damp": [1.0, 4.0, 2.0, 3.0], "share": [1, 1, 2, 0]}


class Page(HTMLParser):
    """A report's tags, and each section's text and table rows."""

    def __init__(self, study, folder):
        super().__init__()
        self.tags, self.text, self.rows, self.section = [], {None: ""}, {}, None
        self.in_cell = False
        study.report(folder / "report.html")
        self.source = (folder / "report.html").read_text("utf-8")
        self.feed(self.source)
        self.text = {name: " ".join(text.split()) for name, text in self.text.items()}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self.section = dict(attributes)["id"]
            self.text[self.section], self.rows[self.section] = "", []
        elif tag == "tr":
            self.rows[self.section].append([])
        elif tag in ("td", "th"):
            self.rows[self.section][-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text[self.section] += data
        if self.in_cell:
            self.rows[self.section][-1][-1] += data.strip()


def new_study(direction="minimize", cap=9, **options):
    return rb.Study(
        {"heat": rb.Real(0, 10, step=1)},
        rb.Environment.from_table(LOTS, weights="share"),
        risk=rb.CVaR(tail=0.5),
        direction=direction,
        constraints=[rb.Limit("fumes", upper=cap, risk=rb.WorstCase())],
        seed=0,
        **options,
    )


def filled(study, sign=1):
    """The cost is 10 * damp + (heat - 4)², and the fumes are heat + 5 - damp."""
    runs = [(heat, row) for heat in (0, 2, 4, 6, 8, 10) for row in range(3)]
    study.add(
        {
            "heat": [heat for heat, _ in runs],
            "lot": [LOTS["lot"][row] for _, row in runs],
            "value": [sign * (10 * LOTS["damp"][row] + (heat - 4) ** 2) for heat, row in runs],
            "fumes": [heat + 5 - LOTS["damp"][row] for heat, row in runs],
        }
    )
    return study
