"""The codec `wavelet`, whose planes the other two use too."""
