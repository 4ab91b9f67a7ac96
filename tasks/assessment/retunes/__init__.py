"""Finding when a loop's PID settings were changed, from its set point, output and actuator.

retune      what is found
estimates   the settings in each hour of a record, with bounds
search      where those estimates change
dating      which of two known settings each short stretch was run with
"""
