"""Cut a night into windows and label them."""
