"""What a zone's heat balance adds to its training segments: steady states, and related paths."""
