"""The terminal stepper, the browser page and plots."""
