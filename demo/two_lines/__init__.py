"""A simulated plant with two forehearths, as its historian and its job schedule would show it.

scenario     the lines, their articles, and what is done to them, as data
physics      one line's heat balance and controllers
history      the recorded tags, and the truth about them
plant_file   the plant file
"""
