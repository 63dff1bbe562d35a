"""Bokeh figures, the report, and the dashboard page."""
