"""Many ordinary runs, then tables, figures and a report."""
