"""Plots and the HTML report. Internal; `bayescure.plot` is the public face of the plots."""
