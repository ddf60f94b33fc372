"""Signal quality: which seconds of a night can be trusted."""
