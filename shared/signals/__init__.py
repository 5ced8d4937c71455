"""Signal processing on a link's last seconds."""
