"""The levels at which a zone rests: the present ones, past steady states, and its heat balance."""
