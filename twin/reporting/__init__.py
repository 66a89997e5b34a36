"""Charts, the HTML page and the results folder."""
