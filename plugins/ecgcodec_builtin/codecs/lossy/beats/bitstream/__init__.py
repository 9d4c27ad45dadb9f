"""What spec/codecs/beats.md defines."""
