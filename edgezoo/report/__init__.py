"""One self-contained HTML page of verdicts. Python finds the figures, and the page's script draws them."""
