"""Reading what `tasks/assessment` needs from a workspace, and storing what it finds.

recent         a zone's latest signals and results
zones          the assessment of each zone, stored or made afresh
missing_tags   the search for archived tags that would improve a zone's models
retunes        the search for changes of a zone's PID settings
store          the files that keep all three

Dask workers import this package.
"""
