"""The plots, by subject. `bayescure.plot` is their public face."""
