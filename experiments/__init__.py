"""Long studies behind the figures in the manual. Run each as `python -m experiments.NAME`."""
