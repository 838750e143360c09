"""A generated publisher, for trying the service without files of one's own."""
