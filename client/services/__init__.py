"""Calling the services: their clients, and the channels that reach them."""
