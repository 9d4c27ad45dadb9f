"""Descriptions of plugins."""

PLUGINS = ()
