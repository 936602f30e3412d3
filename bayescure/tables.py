"""Tables for a manuscript, in your own labels. They go to Markdown, LaTeX, CSV and Word."""

from bayescure.reporting.tables.coefficients import coefficients
from bayescure.reporting.tables.cohort import cohort
from bayescure.reporting.tables.contrast import contrast
from bayescure.reporting.tables.paper_table import PaperTable

__all__ = ["PaperTable", "coefficients", "cohort", "contrast"]
