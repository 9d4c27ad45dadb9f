"""The codec that quantises the coefficients of an orthogonal transform."""
