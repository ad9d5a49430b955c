"""Results as people read them: the table, the summary, figures and the HTML page."""
