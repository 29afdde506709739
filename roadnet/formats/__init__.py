"""Networks and trip tables in the formats of the field: TNTP, GMNS, OMX and demand tables."""
