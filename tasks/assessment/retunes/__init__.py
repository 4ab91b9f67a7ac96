"""Finding when a loop's PID settings were changed, from its set point, output and actuator.

retune      what is found
terms       the control law's terms, from a record
estimates   the settings in every four hours, with bounds
search      where those estimates change, and when
"""
