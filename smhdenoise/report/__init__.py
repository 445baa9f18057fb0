"""The report: one HTML page about a filtered stage file. `page.render` makes it."""
