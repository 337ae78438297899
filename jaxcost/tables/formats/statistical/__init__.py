"""The files of Stata, SAS, SPSS and R, and the formats by which they mark times."""
