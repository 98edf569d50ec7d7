"""The Bokeh page, as a report and as the live dashboard."""
