"""The bytes of an .ecgz file, as spec/format.md lays them out. Private."""
