"""Which analog beam codebook should this millimetre-wave deployment use?"""
