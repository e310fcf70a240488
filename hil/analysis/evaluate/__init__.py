"""Compares and tunes estimators on recordings, by the protocol of Smetanin et al. 2020."""
