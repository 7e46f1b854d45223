"""Many ordinary runs, then tables, figures and a report.

A study is a function of a `Study`, with an entry in `catalogue.py` and a file in `conf/study/`.
`calibration/` fits a swarm to data.
"""
