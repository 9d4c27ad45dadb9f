"""What only the encoder does. None of it binds a decoder.

Where a step has a form in C too, both add floats in the same order, so they write the same bytes.
"""
