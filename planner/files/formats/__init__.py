"""File formats, each read into the same `Table` of unread cells."""
