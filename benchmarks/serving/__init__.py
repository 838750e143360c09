"""How fast one worker serves, and whether its memory levels off."""
