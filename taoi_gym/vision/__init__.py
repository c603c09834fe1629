"""Real images and the classifiers that pre-identify them. Importing a module here loads torch."""
