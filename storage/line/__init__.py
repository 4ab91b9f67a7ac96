"""Reading a line from a workspace: its signals, changeovers and loops."""
