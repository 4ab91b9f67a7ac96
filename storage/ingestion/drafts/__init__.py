"""The draft of a plant file, from what exports show."""
