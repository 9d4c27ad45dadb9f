"""The promises of each kind of plugin. Every `Property` in these modules is found and run."""
