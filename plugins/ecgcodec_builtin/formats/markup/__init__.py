"""GE MUSE XML and HL7 annotated ECG."""
